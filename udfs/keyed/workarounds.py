"""Work-arounds for Flink, each with its reason."""

from functools import cache
from itertools import count
from typing import Any

from pyflink.common import Types
from pyflink.datastream import RuntimeContext, StreamExecutionEnvironment
from pyflink.datastream.state import MapState, MapStateDescriptor
from pyflink.fn_execution.metrics.process.metric_impl import GenericMetricGroup
from pyflink.java_gateway import get_gateway
from pyflink.metrics import MetricGroup

FRAME_TYPE = Types.PRIMITIVE_ARRAY(Types.BYTE())
"""The type of a stream of frames. A stream without a declared type would be pickled."""

KEY_GROUPS = 128
"""Flink's maximum parallelism. It is fixed, because a savepoint cannot be restored with another."""

_MESSAGE_BYTES = 1 << 24


def byte_map(runtime_context: RuntimeContext, name: str) -> MapState:
    """Keyed state from text to bytes.

    In thread mode PyFlink turns a byte array in state into a list, one Python integer per byte. The bridge to Java
    needs no such help.
    """
    state = runtime_context.get_map_state(MapStateDescriptor(name, Types.STRING(), FRAME_TYPE))
    if hasattr(state, "_v_converter"):
        state._v_converter = state._value_converter = state._k_converter
    elif hasattr(state, "get_internal_state"):
        return BoundedMap(state)
    return state


class BoundedMap:
    """A map state of process mode that sends its changes to Java before they add up to a large message.

    PyFlink sends up to a thousand entries at once whatever their size, and keeps as many that it has sent or fetched.
    It also fetches a thousand at once for `items`, so a map of large values must be read with `keys` and `get`.
    """

    def __init__(self, state: MapState) -> None:
        self._state, self._held_bytes = state, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)

    def get(self, key: str) -> bytes | None:
        value: bytes | None = self._state.get(key)
        self._note(len(value or b""))
        return value

    def put(self, key: str, value: bytes) -> None:
        self._state.put(key, value)
        self._note(len(value))

    def _note(self, size: int) -> None:
        self._held_bytes += size
        if self._held_bytes >= _MESSAGE_BYTES:
            self._held_bytes, internal = 0, self._state.get_internal_state()
            internal.commit()
            internal._map_state_handler.clear_read_cache(internal._state_key)


def put_all(state: MapState, entries: dict[str, bytes]) -> None:
    """In few calls to Java. Process mode gathers entries by itself, and its `put_all` takes no dict."""
    if isinstance(state, BoundedMap):
        for key, value in entries.items():
            state.put(key, value)
    else:
        state.put_all(entries)


class UnchainingEnvironment(StreamExecutionEnvironment):
    """Gives each Python operator of thread mode a task thread of its own.

    Every such operator has its own interpreter thread state, but Python 3.11 knows only one per thread. When Arrow or
    numba asks for the interpreter lock from a second one, the thread waits for ever for a lock that it holds.
    """

    def _generate_stream_graph(self, clear_transformations: bool = False, job_name: str | None = None) -> Any:
        # This fuses neighbouring Python functions into one operator, which is safe and saves copies.
        graph = super()._generate_stream_graph(clear_transformations, job_name)
        head = get_gateway().jvm.org.apache.flink.streaming.api.operators.ChainingStrategy.HEAD
        for node in graph.getStreamNodes().toArray():
            factory = node.getOperatorFactory()
            is_simple = factory.getClass().getSimpleName() == "SimpleOperatorFactory"
            if is_simple and "Embedded" in factory.getOperator().getClass().getSimpleName():
                # One that follows a source is alone in its task, and must stay there to hold the source back.
                inputs = [graph.getSourceVertex(edge) for edge in node.getInEdges().toArray()]
                if any(len(before.getInEdges()) for before in inputs):
                    factory.setChainingStrategy(head)
        return graph


def is_process_mode(group: MetricGroup) -> bool:
    return isinstance(group, GenericMetricGroup)


class Level:
    """A metric that goes up and down: a gauge, but in thread mode a counter.

    There Flink would call a Python gauge from its metrics thread, on an interpreter state that the task's thread is
    using.
    """

    def __init__(self, group: MetricGroup, name: str) -> None:
        self._value = 0
        self._counter = None if is_process_mode(group) else group.counter(name)
        if self._counter is None:
            group.gauge(name, lambda: self._value)

    def set(self, value: int) -> None:
        if self._counter is not None and value != self._value:
            self._counter.inc(value - self._value)
        self._value = value


@cache
def spread_key(site_name: str, part: int) -> str:
    """The key of a site's group or shard, chosen so that any parallelism shares the parts evenly.

    Flink places a key by its hash, which with a handful of keys often leaves a subtask without any.
    """
    bits = KEY_GROUPS.bit_length() - 1
    # Reversed bits halve the range of key groups again and again: 0, 64, 32, 96, ...
    wanted = (key_group(site_name) + int(f"{part % KEY_GROUPS:0{bits}b}"[::-1], 2)) % KEY_GROUPS
    keys = (f"{site_name}/{part}/{attempt}" for attempt in count())
    return next(key for key in keys if key_group(key) == wanted)


def key_group(key: str) -> int:
    """Where Flink places the text key of a Python function: the MurmurHash3 of Java's `String.hashCode`."""
    mask = 0xFFFFFFFF
    units = key.encode("utf-16-be")
    code = 0
    for at in range(0, len(units), 2):
        code = (31 * code + int.from_bytes(units[at : at + 2])) & mask
    # The key is a row with this one field, and Flink's hash of a row wraps it in an array twice.
    code = (2 * 31 + code) * 0xCC9E2D51 & mask
    code = (code << 15 | code >> 17) * 0x1B873593 & mask
    code = ((code << 13 | code >> 19) * 5 + 0xE6546B64 & mask) ^ 4
    code = (code ^ code >> 16) * 0x85EBCA6B & mask
    code = (code ^ code >> 13) * 0xC2B2AE35 & mask
    code ^= code >> 16
    return (code if code < 1 << 31 else (1 << 32) - code) % KEY_GROUPS
