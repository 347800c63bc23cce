"""The live job's Flink functions: thin adapters over `intake`, `sequencer` and `exchange`."""

import time
from collections.abc import Iterator, MutableMapping

import numpy as np
import pandas as pd
import pyarrow as pa
from pyflink.common import Row, Types
from pyflink.common.watermark_strategy import TimestampAssigner
from pyflink.datastream import KeyedProcessFunction, OutputTag, RuntimeContext
from pyflink.table.udf import FunctionContext, ScalarFunction

from ...connectors import frames
from ...connectors.input import InputOptions
from ...connectors.kafka import results, signals
from ...connectors.kafka.topics import Topics
from ...inference.handoff import MATCHES, Handoff
from ...inference.site import Site
from ..keyed.metrics import SiteMetrics
from ..keyed.workarounds import FRAME_TYPE, byte_map
from .handoff_exchange import Exchange, Letter
from .parse_messages import Intake, Messages
from .progress import Progress
from .sequencer import DEAD_LETTERS, SIGNALS, Batch, Sequencer, Setup

SEQUENCER_STATE = "sequencer"
RESULT_TYPE = Types.ROW_NAMED(list(results.Result._fields), [Types.STRING()] * 3)
LETTER_TYPE = Types.ROW_NAMED(["topic", "value"], [Types.STRING(), FRAME_TYPE])

_BATCH_BYTES = 1 << 23


class PackMessages(ScalarFunction):
    """A pandas UDF that answers the last of each run of rows with all of them, packed, and the others with NULL."""

    def __init__(self, site: Site, options: InputOptions, peers: tuple[str, ...]) -> None:
        self._arguments = (site, options, peers)

    def open(self, function_context: FunctionContext) -> None:
        self._intake = Intake(*self._arguments)

    def eval(
        self,
        topic: pd.Series,
        partition: pd.Series,
        offset: pd.Series,
        arrived: pd.Series,
        value: pd.Series,
        key: pd.Series | None = None,
    ) -> pd.Series:
        def numbers(column: pd.Series) -> np.ndarray:
            # Flink passes a constant as one number.
            return np.broadcast_to(np.asarray(column, np.int64), len(value))

        slot_s = arrived.to_numpy("datetime64[s]").astype(np.int64)
        values = pa.array(value, pa.binary()).fill_null(b"")
        keys = None if key is None else pa.array(key, pa.binary())
        messages = Messages(numbers(topic), numbers(partition), numbers(offset), slot_s, values, keys)
        packed = np.full(len(value), None)
        for rows in messages.in_pieces(_BATCH_BYTES):
            packed[rows[-1]] = self._intake.pack(messages.take(rows)).encode()
        return pd.Series(packed)


class Sequence(KeyedProcessFunction):
    """Has one key. Emits the site's frames, and to `aside` what is not for inference."""

    def __init__(self, setup: Setup, aside: OutputTag, progress: Progress) -> None:
        self._setup, self._aside, self._progress = setup, aside, progress

    def open(self, runtime_context: RuntimeContext) -> None:
        self._state = _StateMap(runtime_context, SEQUENCER_STATE)
        self._sequencer: Sequencer | None = None
        self._metrics = SiteMetrics(runtime_context, self._setup.site, totals=["rejected"])

    def process_element(self, data: bytes, ctx: KeyedProcessFunction.Context) -> Iterator[object]:
        # Keyed state cannot be read before the first element.
        sequencer = self._sequencer = self._sequencer or Sequencer(self._setup, self._state)
        sequencer.add(Batch.decode(data), int(time.time()))
        yield from map(frames.encode, sequencer.release())
        for frame in (*sequencer.take_aside(), *self._progress.frames(sequencer)):
            self._metrics.add("rejected", len(frame.tables.get(DEAD_LETTERS, ())))
            yield self._aside, frames.encode(frame)
        for name, total in sequencer.totals.items():
            self._metrics.set(name, total)
        self._metrics.flag_readers("silent", sequencer.readers.silent)
        self._metrics.flag_readers("clock_wrong", sequencer.readers.wrong_clocks)
        if sequencer.read_until_s:
            self._metrics.set("input_lag_ms", round((time.time() - sequencer.read_until_s) * 1000))


class SiteTime(TimestampAssigner):
    def extract_timestamp(self, value: bytes, record_timestamp: int) -> int:
        return frames.peek(value).time_ms


class HandOver(KeyedProcessFunction):
    """Has one key. Takes frames with departures, open matches or lookups, and emits messages for other sites."""

    def __init__(self, site: Site, prefix: str, peers: tuple[str, ...], routes: dict[str, str]) -> None:
        self._site, self._prefix, self._peers, self._routes = site, prefix, peers, routes

    def open(self, runtime_context: RuntimeContext) -> None:
        self._state = _StateMap(runtime_context, "exchange")
        self._exchange: Exchange | None = None
        self._metrics = SiteMetrics(runtime_context, self._site.name, totals=["handoffs_sent"])

    def process_element(self, data: bytes, ctx: KeyedProcessFunction.Context) -> Iterator[Row]:
        self._exchange = self._exchange or Exchange(self._site, self._peers, self._routes, self._state)
        for letter in self._letters(self._exchange, frames.decode(data)):
            self._metrics.add("handoffs_sent", not letter.value.startswith(signals.PREFIX))
            yield Row(Topics(letter.site, self._prefix)[letter.kind], letter.value)

    def _letters(self, exchange: Exchange, frame: frames.Frame) -> Iterator[Letter]:
        if SIGNALS in frame.tables:
            for signal in frame.tables[SIGNALS]["signal"].to_pylist():
                yield from exchange.look_up(signals.Lookup.model_validate_json(signal))
        matches = frame.tables.get("query_state", MATCHES.empty_table())
        if left := Handoff(self._site.name, frame.table("departures"), matches):
            yield from exchange.leave(left, frame.time_ms)


def first_field(row: Row) -> bytes:
    return bytes(row[0])


def frame_results(data: bytes) -> Iterator[Row]:
    return (Row(*result) for result in results.of_frame(frames.decode(data)))


def alert_result(alert: str) -> Row:
    return Row(*results.of_alert(alert))


def only_tables(data: bytes, names: tuple[str, ...]) -> Iterator[bytes]:
    """The frame with none but these tables, if it has any of them."""
    if any(name in frames.peek(data).rows for name in names):
        frame = frames.decode(data)
        tables = {name: table for name, table in frame.tables.items() if name in names}
        yield frames.encode(frames.Frame(frame.site, frame.time_ms, tables))


class _StateMap(MutableMapping[str, bytes]):
    """Flink's map state with the manners of a dict."""

    def __init__(self, runtime_context: RuntimeContext, name: str) -> None:
        self._state = byte_map(runtime_context, name)

    def __getitem__(self, key: str) -> bytes:
        if (value := self._state.get(key)) is None:
            raise KeyError(key)
        return bytes(value)

    def __setitem__(self, key: str, value: bytes) -> None:
        self._state.put(key, value)

    def __delitem__(self, key: str) -> None:
        self._state.remove(key)

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._state.keys()))

    def __len__(self) -> int:
        return sum(1 for _ in self)
