"""A site's results as the rounds that feed the views: as they were kept, or else rebuilt from the CSV files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import chain, islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import ValidationError

from ...errors import InputError
from ...inference.handoff import merge
from ...inference.method import round_end_s
from ...inference.native.grouping import last_rows
from ...inference.settings import Settings
from ...inference.tables import CATALOG, DEPARTURES
from ..frames import Frame, end_of_input
from ..handoffs import Folder
from .reading import SUMMARY, SiteOutput, read_site
from .rounds import ROUNDS, read_rounds


@dataclass(frozen=True)
class Outline:
    """What has to be known of a site's rounds before they are replayed."""

    further_columns: tuple[str, ...]
    types: set[str]
    arrivals: pa.Table
    departures: pa.Table
    has_present: bool


class Recorded:
    """With the earlier runs that the site's last one went on from. `others` are the other sites of its folder."""

    def __init__(self, output: SiteOutput, others: Sequence[SiteOutput] = ()) -> None:
        self.name, self._others = output.name, others
        earlier = (folder for folder in output.folder.glob("earlier/*") if folder.name.isdecimal())
        self._runs = [*map(read_site, sorted(earlier, key=lambda folder: int(folder.name))), output]
        try:
            self.settings = Settings(**output.summary.get("settings", {}))
        except (ValidationError, TypeError) as error:
            raise InputError("not as `rfinfer run` wrote it; run the site again", output.folder / SUMMARY) from error

    @property
    def is_rebuilt(self) -> bool:
        """Whether a run kept no rounds. They then lack the routes, the catalog's further columns and `present`."""
        return not all((run.folder / ROUNDS).exists() for run in self._runs)

    @cached_property
    def routes(self) -> pa.Table | None:
        file = self._runs[-1].folder / ROUNDS
        return next(read_rounds(file)).tables.get("routes") if file.exists() else None

    @property
    def stock(self) -> pa.Table:
        return self._runs[-1].stock

    def catalog_of(self, tag_ids: pa.ChunkedArray) -> pa.Table:
        """The latest entry of each of these tags, with the further columns. An unlisted tag has a row of nulls."""
        tables = [CATALOG.empty_table(), *(frame.table("catalog") for frame in self.frames())]
        entries = last_rows(pa.concat_tables(tables, promote_options="default"), "tag_id")
        return entries.take(pc.index_in(tag_ids, value_set=entries["tag_id"].combine_chunks()))

    @cached_property
    def outline(self) -> Outline:
        further: dict[str, None] = {}
        moves = {name: [DEPARTURES.empty_table()] for name in ("arrivals", "departures")}
        types, has_present = set(), False
        for frame in self.frames():
            further |= dict.fromkeys(frame.table("catalog").column_names)
            types.update(pc.unique(frame.table("catalog")["type"]).to_pylist())
            has_present |= "present" in frame.tables
            for name in moves.keys() & frame.tables.keys():
                moves[name].append(frame.tables[name].select(DEPARTURES.names))
        columns = tuple(name for name in further if name not in CATALOG.names)
        arrivals, departures = map(pa.concat_tables, moves.values())
        return Outline(columns, types, arrivals, departures, has_present)

    def frames(self) -> Iterator[Frame]:
        """In order, and thin. Where a savepoint was resumed twice, the later run counts."""
        runs: list[Iterable[Frame]] = []
        until_ms = np.inf
        for run in reversed(self._runs):
            file = run.folder / ROUNDS
            frames = islice(read_rounds(file), 1, None) if file.exists() else self._rebuilt(run)
            if (first := next(frames, None)) is not None:
                runs.insert(0, _before(chain([first], frames), until_ms))
                until_ms = min(until_ms, first.time_ms)
        return chain(*runs)

    def _rebuilt(self, run: SiteOutput) -> Iterator[Frame]:
        if not len(run.events):
            yield Frame(self.name, 0, {"catalog": run.tags})
            return
        settings, departures = self.settings, _departures(run)
        lag_ms, round_ms = settings.lag_s * 1000, settings.round_s * 1000
        first_ms, last_ms = int(_ms(run.events).min()), _last_ms(run)
        arrivals = self._arrivals(run)
        # Each table, with the time at which each of its rows was known.
        known = {
            "events": (_with_zones(run.events, departures), _ms(run.events) + lag_ms),
            "passes": (run.passes, _ms(run.passes) + lag_ms),
            "departures": (departures, _ms(departures) + lag_ms),
            "changes": (run.changes, _ms(run.changes, "detected") - 1),
            "arrivals": (arrivals, _ms(arrivals)),
            "sensors": (sensors := run.sensors.filter(_ms(run.sensors) <= last_ms), _ms(sensors)),
        }
        ends_ms = np.arange(round_end_s(first_ms, settings.round_s) * 1000, last_ms + round_ms + 1, round_ms)
        rounds: list[dict[str, pa.Table]] = [{} for _ in ends_ms]
        for name, (table, times_ms) in known.items():
            numbers = np.searchsorted(ends_ms[:-1], times_ms, side="right")
            table = table.take(np.argsort(numbers, kind="stable"))
            counts = np.bincount(numbers, minlength=len(rounds))
            for number, stop in zip(np.flatnonzero(counts), np.cumsum(counts[counts > 0]), strict=True):
                rounds[number][name] = table[stop - counts[number] : stop]
        rounds[0]["catalog"] = run.tags
        if run.summary.get("finished", True):
            rounds[-1] |= end_of_input(self.name, last_ms).tables
            ends_ms[-1] = (last_ms // 1000 + 1) * 1000
        for end_ms, tables in zip(ends_ms.tolist(), rounds, strict=True):
            yield Frame(self.name, end_ms, tables)

    def _arrivals(self, run: SiteOutput) -> pa.Table:
        """The other sites' departures of objects that were here afterwards."""
        others = self._others if run.summary.get("handoffs", {}).get("departures") else ()
        left = pa.concat_tables([DEPARTURES.empty_table(), *map(_departures, others)])
        seen = run.events.filter(pc.not_equal(run.events["location"], ""))
        last_seen_ms = dict(zip(seen["tag_id"].to_pylist(), _ms(seen).tolist(), strict=True))
        return left.filter(
            np.array([last_seen_ms.get(tag_id, -1) for tag_id in left["tag_id"].to_pylist()]) >= _ms(left)
        )


def _before(frames: Iterable[Frame], until_ms: float) -> Iterable[Frame]:
    return takewhile(lambda frame: frame.time_ms < until_ms, frames)


def _departures(run: SiteOutput) -> pa.Table:
    folder = run.folder / "handoff"
    return merge(Folder(folder).read().handoffs if folder.is_dir() else ()).departures


def _with_zones(events: pa.Table, departures: pa.Table) -> pa.Table:
    """Where a release wrote no zone, an object stays where it was last heard until it goes through an exit."""
    if not events["zone"].equals(events["location"]):
        return events
    exits = departures.filter(departures["through_exit"])
    left = set(zip(_ms(exits).tolist(), exits["tag_id"].to_pylist(), strict=True))
    zones, last = [], dict[str, str]()
    columns = _ms(events).tolist(), events["tag_id"].to_pylist(), events["location"].to_pylist()
    for time_ms, tag_id, location in zip(*columns, strict=True):
        last[tag_id] = location or ("" if (time_ms, tag_id) in left else last.get(tag_id, ""))
        zones.append(last[tag_id])
    return events.set_column(events.column_names.index("zone"), "zone", pa.array(zones, pa.string()))


def _last_ms(run: SiteOutput) -> int:
    """The time of the last read was not kept. It is no earlier than anything that the run found."""
    found = [_ms(run.events), _ms(run.passes), _ms(run.changes, "detected") - 1]
    since = (table["time"].to_pylist() for table in run.alerts.values() if "since" in table.column_names)
    alerts = [round(datetime.fromisoformat(text).timestamp() * 1000) for text in chain(*since) if text]
    return int(np.concatenate([*found, np.array(alerts, np.int64)]).max())


def _ms(table: pa.Table, column: str = "time") -> np.ndarray:
    return table[column].cast(pa.int64()).to_numpy()
