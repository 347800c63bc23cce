"""Hand-made stories of objects at a site, cut into the frames that inference would give the queries."""

import json
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from rfinfer.connectors.frames import Frame, decode, encode
from rfinfer.inference import tables
from rfinfer.inference.handoff import MATCHES
from rfinfer.inference.settings import Settings
from rfinfer.udfs.queries.rows import table_of

START_MS = 1_772_409_600_000  # 2026-03-02, midnight
MINUTE, HOUR, DAY = 60, 3600, 86_400


def ms(seconds):
    return START_MS + round(seconds * 1000)


def seconds(moment):
    return round(moment.timestamp() - START_MS / 1000, 3)


class Story:
    """Times are seconds from `START_MS`."""

    def __init__(self, name="dc-1", length_s=12 * HOUR, **settings):
        self.name, self.length_s, self.settings = name, length_s, Settings(**settings)
        self.kinds, self.types, self.stops = {}, {}, []
        self._rows = defaultdict(list)

    def tag(self, tag_id, type_name="", kind="item"):
        self.kinds[tag_id], self.types[tag_id] = kind, type_name
        return self

    def at(self, when_s, tag_id, location, container="", confidence=1.0, zone=None):
        """A location is a zone of its own, and the rest of the site is the zone "site"."""
        zone = (location or "site") if zone is None else zone
        row = ms(when_s), tag_id, self.kinds.get(tag_id, "item"), location, container, confidence, zone
        return self._add("events", when_s + self.settings.lag_s, row)

    def silent(self, last_read_s, tag_id, previous_s, silent_s, read_count=100, audible=True):
        about = tag_id, "item", "", "", 1.0, "ward", ms(last_read_s), "ward"
        row = ms(last_read_s + silent_s), *about, silent_s, previous_s, read_count, audible
        return self._add("silences", last_read_s + silent_s + self.settings.lag_s, row)

    def change(self, when_s, tag_id, old, new, detected_s):
        return self._add("changes", detected_s - 1, (ms(when_s), tag_id, old, new, ms(detected_s)))

    def passes(self, when_s, tag_id, location, direction, container="", read=True):
        row = ms(when_s), tag_id, location, direction, container, 1.0, read
        return self._add("passes", when_s + self.settings.lag_s, row)

    def leave(self, when_s, tag_id, through_exit=True):
        self.at(when_s, tag_id, "", zone="" if through_exit else None)
        found_s = when_s + (self.settings.lag_s if through_exit else 600)
        return self._add("departures", found_s, (ms(when_s), tag_id, [""], [0], through_exit))

    def temp(self, location, temp, since_s=0, until_s=None, every_s=300, sensor=None, delivered_s=None):
        for when_s in range(since_s, self.length_s if until_s is None else until_s, every_s):
            row = ms(when_s), sensor or f"t-{location}", location, float(temp)
            self._add("sensors", when_s if delivered_s is None else delivered_s, row)
        return self

    def retype(self, when_s, tag_id, type_name):
        return self._add("catalog", when_s, (tag_id, self.kinds.get(tag_id, "item"), type_name))

    def route(self, tag_id, *locations, site="", ordered=True):
        self.stops += [(tag_id, site, location, step if ordered else None) for step, location in enumerate(locations)]
        return self

    def receive(self, matches, tag_id=None, delivered_s=None):
        for row in matches.to_pylist():
            if tag_id in (None, row["tag_id"]):
                when_s = seconds(row["time"]) if delivered_s is None else delivered_s
                self._add("query_state", when_s, tuple(row.values()))
        return self

    def left_elsewhere(self, when_s, tag_id, container=""):
        return self._add("arrivals", when_s, (ms(when_s), tag_id, [container], [0], True))

    @property
    def catalog(self):
        return table_of([(tag_id, kind, self.types[tag_id]) for tag_id, kind in self.kinds.items()], tables.CATALOG)

    @property
    def routes(self):
        schema = pa.schema({"tag_id": pa.string(), "site": pa.string(), "location": pa.string(), "step": pa.int32()})
        return table_of(self.stops, schema)

    def frames(self):
        round_s = self.settings.round_s
        schemas = {"query_state": MATCHES, "arrivals": tables.DEPARTURES}
        for until_s in range(round_s, self.length_s + 1, round_s):
            found = {
                name: table_of(rows, schemas.get(name) or getattr(tables, name.upper()))
                for name, rows in self._in_round(until_s).items()
            }
            if until_s == round_s:
                found["catalog"] = self.catalog
            if until_s + round_s > self.length_s:
                found["end"] = pa.table({"time": pa.array([ms(until_s) - 1], tables.TIME)})
            yield Frame(self.name, ms(until_s), found)

    def _in_round(self, until_s):
        found = defaultdict(list)
        for name, row in self._rows.get(until_s, ()):
            found[name].append(row)
        return found

    def _add(self, name, when_s, row):
        round_s = self.settings.round_s
        self._rows[(int(when_s) // round_s + 1) * round_s].append((name, row))
        return self


@dataclass
class Answers:
    alerts: dict[str, pa.Table]
    matches: pa.Table
    notices: pa.Table

    def rows(self, query, tag_id=None):
        rows = sorted(self.alerts[query].to_pylist(), key=lambda row: (row["time"], row["tag_id"]))
        return [row for row in rows if tag_id in (None, row["tag_id"])]

    def times(self, query, tag_id):
        """The `since` and `time` of each alert."""
        return [(seconds(row["since"]), seconds(row["time"])) for row in self.rows(query, tag_id)]


def ask(*sites, parallelism=1, python_mode=None):
    """Run each (story, queries) in one Flink job, and give the answers of each."""
    from pyflink.common import Encoder, Types, WatermarkStrategy
    from pyflink.common.watermark_strategy import TimestampAssigner
    from pyflink.datastream.connectors.file_system import FileSink

    from rfinfer.jobs.flink.embedded import new_environment
    from rfinfer.jobs.graph.queries import attach
    from rfinfer.udfs.keyed.workarounds import FRAME_TYPE

    class RoundEnd(TimestampAssigner):
        def extract_timestamp(self, value, record_timestamp):
            return int(value.partition(" ")[0])

    options = {"pipeline.auto-watermark-interval": "1 ms"}
    env = new_environment(parallelism, options | ({"python.execution-mode": python_mode} if python_mode else {}))
    with tempfile.TemporaryDirectory() as folder:
        schemas = []
        for number, (story, queries) in enumerate(sites):
            env.set_parallelism(1)
            texts = [f"{frame.time_ms} {encode(frame).hex()}" for frame in story.frames()]
            watermarks = WatermarkStrategy.for_monotonous_timestamps().with_timestamp_assigner(RoundEnd())
            source = env.from_collection(texts, Types.STRING()).assign_timestamps_and_watermarks(watermarks)
            rounds = source.map(lambda text: bytes.fromhex(text.partition(" ")[2]), FRAME_TYPE)
            env.set_parallelism(parallelism)
            streams = attach(env, rounds, story.name, queries, story.settings)
            schemas.append(streams.schemas)
            handed_over = streams.state and streams.state.map(lambda data: bytes(data).hex(), Types.STRING())
            for name, stream in (("alerts", streams.alerts), ("state", handed_over)):
                if stream is not None:
                    sink = FileSink.for_row_format(f"{folder}/{number}/{name}", Encoder.simple_string_encoder())
                    stream.sink_to(sink.build())
        env.execute()
        return [_answers(Path(folder, str(number)), schema) for number, schema in enumerate(schemas)]


def _answers(folder, schemas):
    from rfinfer.jobs.graph.queries import alert_table

    def lines(name):
        return [line for file in sorted(folder.glob(f"{name}/*/part-*")) for line in file.read_bytes().splitlines()]

    alerts = [json.loads(line) for line in lines("alerts")]
    frames = [decode(bytes.fromhex(line.decode())) for line in lines("state")]
    return Answers(
        {name: alert_table((one["row"] for one in alerts if one["query"] == name), schemas[name]) for name in schemas},
        pa.concat_tables(
            [MATCHES.empty_table(), *(f.tables["query_state"] for f in frames if "query_state" in f.tables)]
        ),
        pa.concat_tables([tables.NOTICES.empty_table(), *(frame.table("notices") for frame in frames)]),
    )
