"""Which queries a run has: the user's, and each shipped one whose inputs the site has. Needs no JVM."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..inference.tables import CATALOG
from .conditions import needed_by, why_never
from .interest import HEARTBEAT_S
from .mistakes import NeverFires, noted, raise_all
from .query import SHIPPED, Query, read_query
from .type_names import TypeNames

# Each query has at most two readers of `status`, and a row names those that want it in the bits of one BIGINT.
MAX_QUERIES = 31
# The fingerprints that releases have shipped. Each of these queries has LONGER THAN, so between rounds all that it
# knows is in its open matches, and a later version with the same columns in its global view goes on from those.
_RELEASED = {
    ("off_route", "133530201e7a"),
    ("out_of_freezer", "c8390aacc954"),
    ("peanut_exposure", "f7a504ac4d0a"),
    ("unprotected_flammable", "847c5f5f820d"),
    ("warm_exposure", "c8390aacc954"),
}


@dataclass(frozen=True)
class Queries:
    """The queries of one site. False if none runs."""

    chosen: tuple[Query, ...] = ()
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each other query does not run."""
    routes: pa.Table | None = None
    further_columns: tuple[str, ...] = ()
    """The catalog's columns after tag_id, kind and type."""
    resumed: frozenset[str] = frozenset()
    """The queries that a savepoint holds. They go on, whatever could be said against starting them."""
    lacks: dict[str, str] = field(default_factory=dict)
    """What each of the user's queries needs to fire and today's input does not have."""
    asked_later: bool = False
    """Whether to keep all that `status` needs, even if none of these reads it."""

    def __bool__(self) -> bool:
        return bool(self.chosen)

    @property
    def running(self) -> dict[str, str]:
        """Each query's fingerprint."""
        return {query.name: query.fingerprint for query in self.chosen}

    @property
    def report(self) -> dict[str, str]:
        """For the summary: "ran", or why not."""
        return dict(sorted({**self.skipped, **dict.fromkeys(self.running, "ran")}.items()))

    @property
    def heartbeat_s(self) -> int | None:
        """How often the queries need `Tracker.present`."""
        return HEARTBEAT_S if self.reads_status or self.asked_later else None

    @property
    def reads_status(self) -> bool:
        return any(query.view or "status" in query.words for query in self.chosen)

    @property
    def users_own(self) -> tuple[Query, ...]:
        return tuple(query for query in self.chosen if not query.is_shipped)

    def superseded(self, saved: Mapping[str, str]) -> list[str]:
        """The shipped queries of which a savepoint with these fingerprints holds an earlier release's version."""
        changed = (query for query in self.chosen if query.is_shipped and saved.get(query.name) != query.fingerprint)
        return [query.name for query in changed if (query.name, saved.get(query.name)) in _RELEASED]

    def without(self, name: str, why: str) -> "Queries":
        chosen = tuple(query for query in self.chosen if query.name != name)
        return replace(self, chosen=chosen, skipped={**self.skipped, name: why})


def select(
    user_files: Iterable[Path | str] = (),
    parameters: Sequence[str] = (),
    *,
    catalog: pa.Table | None = None,
    routes: pa.Table | None = None,
    has_sensors: bool = False,
    live: bool = False,
    resumed: Collection[str] = (),
    retention_s: int | None = None,
    mistakes: list[InputError] | None = None,
) -> Queries:
    """Read the query files, with `parameters` of the form QUERY.NAME=VALUE.

    A user's file replaces the shipped query of the same name. In a `live` job types and sensors may still come.
    `resumed` names the queries that a savepoint holds, which go on whatever today's inputs are.
    Files with a mistake are refused together, or if a list of `mistakes` is given, noted there and left out.
    """
    own = _by_name(user_files)
    files = {file.stem: file for file in SHIPPED.glob("*.sql")} | own
    given = _by_query(parameters, files)
    catalog = CATALOG.empty_table() if catalog is None else catalog
    listed = set(pc.unique(catalog["type"]).to_pylist())
    types, type_names = None if live else listed, TypeNames(listed)
    chosen, skipped, lacks = [], {}, {}
    errors = [] if mistakes is None else mistakes
    for name, file in sorted(files.items()):
        with noted(errors):
            query = read_query(file, given[name], type_names)
            lack = _lack(query, types, has_sensors or live, routes is not None and len(routes) > 0)
            if lack and name not in own and name not in resumed:
                skipped[name] = lack
                continue
            if name not in resumed:
                check_can_fire(query, retention_s)
            chosen.append(query)
            if lack and name in own:
                lacks[name] = lack
    if mistakes is None:
        raise_all(errors)
    if len(chosen) > MAX_QUERIES:
        raise InputError(f"a site runs at most {MAX_QUERIES} queries, shipped ones included, not {len(chosen)}")
    further = tuple(name for name in catalog.column_names if name not in CATALOG.names)
    return Queries(tuple(chosen), skipped, routes, further, frozenset(resumed), lacks)


def check_can_fire(query: Query, retention_s: int | None = None) -> None:
    """Raise `InputError` if the query's conditions rule out every alert, whatever the data."""
    if reason := why_never(query, retention_s):
        raise NeverFires(reason, query.file, (query.view.select if query.view else query.statements[-1])[0].line)


def _by_name(files: Iterable[Path | str]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for file in map(Path, files):
        twin = next((other for name, other in named.items() if name.casefold() == file.stem.casefold()), file)
        if twin.resolve() != file.resolve():
            raise InputError(f"its alerts would go to the same file as those of {twin}; rename one of them", file)
        named[file.stem] = file
    return named


def _by_query(parameters: Sequence[str], names: Collection[str]) -> dict[str, dict[str, str]]:
    given: dict[str, dict[str, str]] = defaultdict(dict)
    for parameter in parameters:
        target, equals, value = parameter.partition("=")
        query, dot, name = target.rpartition(".")
        if not equals or not dot:
            raise InputError(f"--param takes QUERY.NAME=VALUE, such as out_of_freezer.hours=4, not {parameter!r}")
        if query not in names:
            raise InputError(f"--param names the query {query!r}, but there are only {', '.join(sorted(names))}")
        given[query][name] = value
    return given


def _lack(query: Query, types: set[str] | None, has_sensors: bool, has_routes: bool) -> str:
    """What the query needs and the site does not have."""
    if query.view is None:
        return "the site has no catalog" if "silences" in query.words and types == set() else ""
    interest = needed_by(query.view)
    lacks = [
        f"no tag has the type {' or '.join(map(repr, sorted(wanted)))}"
        for wanted in (interest.types, interest.beside)
        if wanted and types is not None and types.isdisjoint(wanted)
    ]
    if query.view.reads_temp and not has_sensors:
        lacks.append("the site has no temperatures")
    if interest.needs_route and not has_routes:
        lacks.append("the site has no routes")
    return ", and ".join(lacks)
