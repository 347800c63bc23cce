"""How much the report holds, so that it opens at once however large the run. The page names what it leaves out."""

from dataclasses import dataclass, fields
from typing import Self


@dataclass(frozen=True)
class Limits:
    """For the whole page."""

    tags: int = 250_000
    events: int = 2_000_000
    alerts_per_query: int = 5_000
    changes: int = 20_000
    evidence_points: int = 500_000
    temperatures: int = 500_000
    locations: int = 10_000
    readers: int = 10_000
    notices: int = 2_000
    loads: int = 20_000
    goods: int = 10_000
    """Rows of each of incidents, stock by zone, and missing objects."""

    def shared_by(self, sites: int) -> Self:
        """The part that each of so many sites gets."""
        return type(self)(*(max(1, getattr(self, limit.name) // max(1, sites)) for limit in fields(self)))


def left_out(shown: int, total: int, what: str, file: str) -> list[str]:
    """The sentence for a list that was cut, if it was."""
    return [f"{total - shown:,} of {total:,} {what} are left out; {file} has them all."] if shown < total else []
