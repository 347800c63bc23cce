"""What a site would hand over if its input ended where a savepoint was taken. No job runs."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ...connectors import frames
from ...errors import InputError
from ...inference import handoff
from ...inference.groups import MEMBERS, route
from ...inference.handoff import Handoff
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import DEPARTURES, RoundInput
from ...inference.tracker import Tracker
from ...udfs.keyed.catalog_state import stored_catalog
from ...udfs.keyed.chunked_state import join_parts
from ...udfs.keyed.round_function import PENDING_STATE, STATE_VERSION
from ...udfs.queries.match_function import MATCHES_STATE, stored_matches
from ...udfs.tracking.group_state import CONFIG_ENTRY, LEFT_STATE, PARTS_STATE, SITE_STATE
from ...udfs.tracking.routing import ROUTER_STATE
from ...udfs.tracking.track_group import TRACKER_UID
from ..flink.embedded import start_flink
from . import savepoint_folder
from .keyed_state import KeyState, read_keyed_state
from .locations import newest_first
from .query_compatibility import uids_with_state

_STATES = (PENDING_STATE, ROUTER_STATE, PARTS_STATE, SITE_STATE, LEFT_STATE, MATCHES_STATE)
_INPUTS = [part.name for part in fields(RoundInput)]

# The tables that wait for a round, by the container group and the end of the round.
_Waiting = dict[int, dict[int, dict[str, list[pa.Table]]]]


@dataclass(frozen=True)
class SavedObjects:
    """The last state of each object that a savepoint knows."""

    site: Site
    left: Handoff
    present: Handoff


def holds_savepoints(folder: Path) -> bool:
    return bool(_savepoint_folders(folder))


def saved_objects(folder: Path, site_name: str | None = None) -> SavedObjects:
    """Open the savepoint at `folder`, or the newest below it. It may be from `rfinfer run` or from a cluster."""
    savepoint, site_name = _choose(folder, site_name)
    start_flink()
    by_site = defaultdict(list)
    states = read_keyed_state(savepoint, _STATES)
    names = {state.uid.removesuffix(f"/{TRACKER_UID}") for state in states if state.uid.endswith(f"/{TRACKER_UID}")}
    for state in states:
        # A site's name may have a slash, and so be the start of another's.
        by_site[max((name for name in names if state.uid.startswith(f"{name}/")), key=len, default="")].append(state)
    return _objects(savepoint, by_site[_one_of(names, site_name, savepoint)])


def _savepoint_folders(folder: Path) -> list[Path]:
    found = [file.parent for depth in range(3) for file in folder.glob("*/" * depth + "_metadata")]
    return [path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts)]


def _choose(folder: Path, site_name: str | None) -> tuple[Path, str | None]:
    found = _savepoint_folders(folder)
    if found and not any((path / savepoint_folder.NOTE).exists() for path in found):
        start_flink()
        newest = newest_first(str(folder))
        own = (path for path in newest if site_name is None or f"{site_name}/{TRACKER_UID}" in uids_with_state(path))
        return Path(next(own, newest[0])), site_name
    site_name = _one_of({one.note.site for one in savepoint_folder.savepoints_in(folder)}, site_name, folder)
    return savepoint_folder.newest(folder, site_name).path, site_name


def _one_of(names: set[str], wanted: str | None, source: Path) -> str:
    listed = ", ".join(map(repr, sorted(names)))
    if not names:
        raise InputError("holds no inference state; `--history window` keeps none", source)
    if wanted is None and len(names) > 1:
        raise InputError(f"holds the sites {listed}; choose one with --site", source)
    if wanted is not None and wanted not in names:
        raise InputError(f"holds no site {wanted!r}, only {listed}", source)
    return wanted or min(names)


def _objects(savepoint: Path, states: list[KeyState]) -> SavedObjects:
    configs = [json.loads(config) for state in states if (config := state.maps[SITE_STATE].get(CONFIG_ENTRY))]
    if not configs:
        raise InputError("was taken before the site's first round ended, so nothing is known yet", savepoint)
    if configs[0]["version"] > STATE_VERSION:
        raise InputError("was written by a newer release; upgrade rfinfer", savepoint)
    site, settings = Site.model_validate(configs[0]["site"]), Settings.model_validate(configs[0]["settings"])
    groups = {_part(state): state for state in states if state.uid.endswith(f"/{TRACKER_UID}")}
    waiting = _waiting(states, site, settings)
    last_read_ms = [
        pc.max(reads["time"]).value
        for rounds in waiting.values()
        for tables in rounds.values()
        for reads in tables["reads"]
        if len(reads)
    ]
    end_s = max(last_read_ms, default=0) // 1000 + 1
    left, present = [DEPARTURES.empty_table()], [DEPARTURES.empty_table()]
    for group in sorted({*groups, *waiting}):
        maps = groups[group].maps if group in groups else defaultdict(dict)
        left += [handoff.decode(part).departures for part in maps[LEFT_STATE].values()]
        catalog, parts = stored_catalog(maps[SITE_STATE]), join_parts(maps[PARTS_STATE])
        tracker = Tracker.load(site, settings, parts, catalog) if parts else Tracker(site, settings, catalog)
        left += _finish(tracker, waiting[group], end_s)
        present.append(tracker.collapse())
    matches = pa.concat_tables(stored_matches(entries) for entries in [{}, *(s.maps[MATCHES_STATE] for s in states)])
    gone = Handoff(site.name, pa.concat_tables(left), matches).at_last_departure()
    held = Handoff(site.name, pa.concat_tables(present), matches).at_last_departure()
    # A tracker remembers an object for a while after it left, with the time of that. A later time means it came back.
    left_at = gone.departures["time"].take(pc.index_in(held.departures["tag_id"], value_set=gone.tag_ids()))
    here = held.departures["tag_id"].filter(pc.greater(held.departures["time"], left_at).fill_null(True))
    away = gone.tag_ids().filter(pc.invert(pc.is_in(gone.tag_ids(), value_set=here.combine_chunks())))
    return SavedObjects(site, gone.only(away), held.only(here.combine_chunks()))


def _waiting(states: list[KeyState], site: Site, settings: Settings) -> _Waiting:
    """The input of the rounds that were open. With several groups, it has yet to pass the router."""
    waiting: _Waiting = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for state in states:
        if state.uid.endswith(f"/{TRACKER_UID}"):
            for until_s, tables in _pending(state):
                for name, table in tables.items():
                    waiting[_part(state)][until_s][name].append(table)
        elif state.uid.endswith("/router"):
            for group, until_s, name, table in _routed(state, site, settings):
                waiting[group][until_s][name].append(table)
    return waiting


def _routed(state: KeyState, site: Site, settings: Settings) -> Iterator[tuple[int, int, str, pa.Table]]:
    stored = state.maps[ROUTER_STATE]
    members = frames.decode(stored["members"]).tables["members"] if "members" in stored else MEMBERS.empty_table()
    for until_s, tables in _pending(state):
        reads = tables.pop("reads", frames.SCHEMAS["reads"].empty_table())
        routed = route(members, reads, site, settings, stored_catalog(stored))
        members = routed.members
        for group, (own, visitors) in enumerate(zip(routed.reads, routed.visitors, strict=True)):
            for name, table in (tables | {"reads": own, "visitors": visitors}).items():
                yield group, until_s, name, table


def _pending(state: KeyState) -> Iterator[tuple[int, dict[str, pa.Table]]]:
    rounds: dict[int, dict[str, list[pa.Table]]] = defaultdict(lambda: defaultdict(list))
    for entry, frame in state.maps[PENDING_STATE].items():
        until_s, is_frame, _number = entry.partition("/")
        for name, table in frames.decode(frame).tables.items() if is_frame else ():
            rounds[int(until_s)][name].append(table)
    for round_end_s, tables in sorted(rounds.items()):
        yield round_end_s, _inputs(tables)


def _inputs(tables: dict[str, list[pa.Table]]) -> dict[str, pa.Table]:
    return {name: pa.concat_tables(tables[name], promote_options="default") for name in _INPUTS if tables[name]}


def _finish(tracker: Tracker, rounds: dict[int, dict[str, list[pa.Table]]], end_s: int) -> Iterator[pa.Table]:
    """Run the open rounds, the last as a final one, and give their departures."""
    for until_s, tables in sorted(rounds.items()):
        if until_s >= end_s:
            inputs = RoundInput(**_inputs(tables))
            break
        yield tracker.step(until_s, RoundInput(**_inputs(tables))).departures
    else:
        inputs = RoundInput()
    yield tracker.step(max(end_s, tracker.until_s or 0), inputs, final=True).departures


def _part(state: KeyState) -> int:
    return int(state.key.rsplit("/", 2)[1])
