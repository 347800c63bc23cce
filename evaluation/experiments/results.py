"""What an experiment finds, and how that reads in Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

DEFAULT = "default"
PUBLISHED = "as published"


class Measure(NamedTuple):
    name: str
    digits: int
    sign: int = 0
    """1 if more is better, -1 if less is, and 0 if rows are not to be compared."""
    margin: float = 0
    """A difference up to this is no loss."""


LOCATION_ERROR = Measure("Location error (%)", 2, -1, 0.05)
CONTAINMENT_ERROR = Measure("Containment error (%)", 2, -1, 0.1)
CHANGE_F = Measure("Change F (%)", 1, 1, 1)
SECONDS = Measure("Inference time (CPU seconds)", 2)


class Row(NamedTuple):
    method: str
    values: Sequence[float | None]
    condition: str = ""
    """Methods are compared within one condition."""

    @property
    def label(self) -> str:
        return f"{self.condition}: {self.method}" if self.condition else self.method


@dataclass(frozen=True)
class Sweep:
    """One measure, for several methods, as one thing varies."""

    measure: Measure
    varied: str
    points: Sequence[float | str]
    rows: Sequence[Row]
    plotted: bool = False
    tabled: bool = True
    logarithmic: bool = False

    def markdown(self) -> str:
        header = [f"{self.measure.name}, by {self.varied}", *map(str, self.points)]
        table = Table(
            header, [[row.label, *(number(value, self.measure.digits) for value in row.values)] for row in self.rows]
        )
        losses = self.losses()
        return table.markdown() + (f"\n\n**The default loses** {'; '.join(losses)}." if losses else "")

    def losses(self) -> list[str]:
        """Where another row of the same condition is better than the default's."""
        found = []
        for own in (row for row in self.rows if row.method == DEFAULT):
            for rival in (row for row in self.rows if row.condition == own.condition):
                lost = [
                    str(point)
                    for point, ours, theirs in zip(self.points, own.values, rival.values, strict=True)
                    if ours is not None
                    and theirs is not None
                    and self.measure.sign * (theirs - ours) > self.measure.margin
                ]
                if lost:
                    found.append(f'to "{rival.label}" at {", ".join(lost)}')
        return found


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1

    def markdown(self) -> str:
        rule = ["---" if column < self.text_columns else "--:" for column in range(len(self.header))]
        return "\n".join(f"| {' | '.join(cells)} |" for cells in (self.header, rule, *self.rows))


Findings = list[Sweep | Table]


def number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:,.{digits}f}"
