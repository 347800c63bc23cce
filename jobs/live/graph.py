"""The live job: for each site, the main graph between its topics or tables.

    topics, tables -> pack -> sequencer -> main graph -> events, changes, alerts, ... -> topics, tables
          ^                       |            |
        pulses                 lookups ---> exchange -> other sites' topics

Sites share no operator before the user's sinks, so each has a time of its own.
"""

from collections.abc import Sequence
from functools import partial, reduce

from pyflink.common import Types, WatermarkStrategy
from pyflink.datastream import DataStream, OutputTag, StreamExecutionEnvironment
from pyflink.table import DataTypes, Table
from pyflink.table.expressions import call, col
from pyflink.table.udf import udf

from ...connectors import frames
from ...connectors.kafka.access import Access
from ...connectors.kafka.topics import FOREIGN, INPUTS, kind_of
from ...errors import InputError
from ...udfs.keyed.workarounds import FRAME_TYPE
from ...udfs.live import functions
from ...udfs.live.progress import Progress
from ...udfs.live.reader_watch import occasional_readers
from ...udfs.live.sequencer import SIGNALS, Setup
from ..graph import Outputs, Plan, build
from . import kafka_tables
from .ddl import UserTables, as_messages
from .restore import source_label
from .spec import LiveJob, LiveSite
from .wiring import Wiring, single_subtask


def build_live(env: StreamExecutionEnvironment, job: LiveJob, partitions: dict[str, int]) -> None:
    """`partitions` has the number of partitions of each of the job's topics."""
    user = UserTables(job.ddl, several_sites=len(job.sites) > 1)
    results = [_SiteGraph(env, job, site, partitions, user).build() for site in job.sites]
    if job.ddl:
        with single_subtask(env):
            wiring = Wiring(env, "sinks")
            user.declare(wiring)
            user.write(wiring, wiring.table(_union(results)))


class _SiteGraph:
    def __init__(
        self,
        env: StreamExecutionEnvironment,
        job: LiveJob,
        site: LiveSite,
        partitions: dict[str, int],
        user: UserTables,
    ) -> None:
        self._env, self._job, self._site, self._user = env, job, site, user
        self._topics = job.topics(site)
        self._partitions = {self._topics[kind]: partitions[self._topics[kind]] for kind in INPUTS if job.kafka}
        self._lanes = [
            f"{kind_of(name)}/{number}" for name, count in self._partitions.items() for number in range(count)
        ]
        if site.reads_topic:
            self._lanes += [f"{FOREIGN}/{number}" for number in range(partitions[site.reads_topic])]
        self._scope = f"{site.name}/live"

    def build(self) -> DataStream:
        """Returns the site's results as rows of (kind, key, value)."""
        batches = self._batches()
        with single_subtask(self._env):
            timed, aside = self._sequenced(batches)
        found: list[Outputs] = []
        plan = Plan(
            self._site.given.site,
            self._job.settings,
            self._site.queries,
            tells_stock=bool(self._job.kafka),
            repeats_present=False,
        )
        build(self._env, plan, timed, found.append)
        # One subtask keeps each tag's results in order. A site's rounds come from one anyway.
        with single_subtask(self._env):
            results = self._results(found[0], aside)
            if self._job.kafka:
                self._to_kafka(self._job.kafka, results, self._letters(found[0], aside))
        return results

    def _batches(self) -> DataStream:
        wiring = Wiring(self._env, self._scope, source_label(self._job.origin(self._site)))
        self._user.declare(wiring)
        with self._user.explained():
            own = [self._packed(wiring, *source) for source in self._user.sources(wiring, self._site.name).items()]
        if self._job.kafka:
            topics = kafka_tables.messages(wiring.tables, self._job.kafka, self._topics, self._site.reads_topic)
            return _union([self._packed(wiring, "topics", topics), *own])
        if not own:
            raise InputError("creates no table reads_in, and --no-kafka leaves no other way in", self._job.ddl)
        pulses = as_messages(kafka_tables.seconds(wiring.tables), "reads", 0, col("pulse"))
        # Through a stream, since the planner would fold the pulse into a constant, and cannot pass bytes as one.
        pulses = wiring.table(wiring.stream("seconds/pulses", pulses))
        return _union([self._packed(wiring, "seconds", pulses), *own])

    def _packed(self, wiring: Wiring, name: str, messages: Table) -> DataStream:
        function = functions.PackMessages(self._site.given.site, self._site.given.options, self._site.peers)
        pack = udf(function, result_type=DataTypes.BYTES(), func_type="pandas", name="pack_messages")
        columns = map(col, messages.get_resolved_schema().get_column_names())
        packed = wiring.stream(name, messages.select(call(pack, *columns).alias("batch")))
        # The stream in between keeps the planner from calling the function a second time for the filter.
        return wiring.stream(f"{name}/batches", wiring.table(packed).where(col("batch").is_not_null))

    def _sequenced(self, batches: DataStream) -> tuple[DataStream, DataStream]:
        job, site = self._job, self._site
        lanes, occasional = tuple(self._lanes or ["reads/0"]), occasional_readers(site.given.site)
        catalog = frames.encode(frames.Frame(site.name, 0, {"catalog": site.given.catalog}))
        setup = Setup(site.name, job.settings, lanes, job.timing, site.peers, catalog, occasional)
        aside = OutputTag(f"{self._scope}/aside", FRAME_TYPE)
        # PyFlink joins its key step to the operator before it, which must then not be a union of unequal ones.
        in_one = batches.map(functions.first_field, FRAME_TYPE)
        sequence = functions.Sequence(setup, aside, Progress(site.given.site, job.settings, site.queries))
        sequenced = self._named(_one_key(in_one).process(sequence, FRAME_TYPE), "sequencer")
        strategy = WatermarkStrategy.for_monotonous_timestamps().with_timestamp_assigner(functions.SiteTime())
        return sequenced.assign_timestamps_and_watermarks(strategy), sequenced.get_side_output(aside)

    def _results(self, outputs: Outputs, aside: DataStream) -> DataStream:
        frames_out = _union([outputs.rounds, outputs.query_state, aside])
        results = [self._named(frames_out.flat_map(functions.frame_results, functions.RESULT_TYPE), "format")]
        if outputs.alerts is not None:
            results.append(
                self._named(outputs.alerts.map(functions.alert_result, functions.RESULT_TYPE), "format-alerts")
            )
        return _union(results)

    def _letters(self, outputs: Outputs, aside: DataStream) -> DataStream:
        site = self._site
        needed = partial(functions.only_tables, names=("departures", "query_state", SIGNALS))
        frames_in = _union([outputs.rounds, outputs.query_state, aside]).flat_map(needed, FRAME_TYPE)
        hand_over = functions.HandOver(site.given.site, self._job.prefix, site.peers, site.routes)
        return self._named(_one_key(frames_in).process(hand_over, functions.LETTER_TYPE), "exchange")

    def _to_kafka(self, access: Access, results: DataStream, letters: DataStream) -> None:
        wiring = Wiring(self._env, self._scope)
        wiring.write("pulses", *kafka_tables.pulses(wiring.tables, access, self._partitions))
        wiring.write("results", *kafka_tables.results(access, self._topics, wiring.table(results)))
        wiring.write("letters", *kafka_tables.letters(access, self._job.prefix, wiring.table(letters)))

    def _named(self, stream: DataStream, name: str) -> DataStream:
        return stream.name(f"{self._site.name}/{name}").uid(f"{self._scope}/{name}")


def _union(streams: Sequence[DataStream | None]) -> DataStream:
    return reduce(DataStream.union, [stream for stream in streams if stream is not None])


def _one_key(stream: DataStream) -> DataStream:
    return stream.key_by(lambda _: "site", Types.STRING())
