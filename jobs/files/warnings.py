"""Warnings that explain why a run may have other alerts than its user expects."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from ...sql.query import Query

_NAMED = 10
_HOUR_MS = 3_600_000
_WARNINGS = {
    "reports_once": (
        "no tag is ever repeated by reader {}, so tags seem to leave at once. If it reports a tag only when it turns "
        'up, give it reports = "on-change" in site.toml; if it polls rarely, give its period'
    ),
    "sensor_back": (
        "over an hour passed between two readings of sensor {}. Such a gap counts as neither warm nor cold, so "
        "temperature alerts come later or not at all"
    ),
}


def of_notices(notices: pa.Table) -> list[str]:
    """One for each kind that there is, with its readers or sensors."""
    warnings = []
    for notice, text in _WARNINGS.items():
        if subjects := sorted(set(notices["subject"].filter(pc.equal(notices["notice"], notice)).to_pylist())):
            more = f" and {len(subjects) - _NAMED:,} more in notices.csv" if len(subjects) > _NAMED else ""
            warnings.append(text.format(", ".join(map(repr, subjects[:_NAMED])) + more))
    return warnings


def of_arrivals(queries: Iterable[Query]) -> list[str]:
    """For a site that has been handed objects."""
    return [
        f"the query {query.name!r} starts anew here for objects from other sites, since a handoff carries only the "
        "open match of a global view. For time that adds up across sites, write LONGER THAN ... IN TOTAL, or use "
        "warm_budget"
        for query in queries
        if query.remembers_locally
    ]


def of_overhang(overhang_ms: int, stock: pa.Table, *, is_used: bool) -> list[str]:
    """For temperatures that go on long after the last read, if anything was still at the site."""
    if overhang_ms <= _HOUR_MS or not pc.any(pc.not_equal(stock["zone"], "")).as_py():
        return []
    result = "what was in stock is taken to have stayed" if is_used else "the run ends with the reads"
    return [f"the temperatures go on for {overhang_ms / _HOUR_MS:,.1f} hours after the last read; {result}"]
