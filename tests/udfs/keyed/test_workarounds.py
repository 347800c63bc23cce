"""PyFlink's own map state and metric groups of process mode, with a dict in place of the JVM."""

from types import SimpleNamespace

from pyflink.fn_execution.coders import BinaryCoder, CharCoder
from pyflink.fn_execution.metrics.process.metric_impl import GenericMetricGroup
from pyflink.fn_execution.state_impl import InternalSynchronousMapRuntimeState, SynchronousMapRuntimeState

from rfinfer.udfs.keyed.chunked_state import PIECE_BYTES
from rfinfer.udfs.keyed.workarounds import Level, byte_map


def test_state_goes_to_java_in_messages_of_bounded_size():
    messages, forgotten = [], []
    java = SimpleNamespace(
        extend=lambda _key, items, *_: messages.append([len(value) for _, _, value in items]),
        clear_read_cache=forgotten.append,
    )
    internal = InternalSynchronousMapRuntimeState(java, "key", CharCoder(), BinaryCoder(), 1000)
    backend = SimpleNamespace(_get_internal_map_state=lambda *_: internal)
    context = SimpleNamespace(get_map_state=lambda _: SynchronousMapRuntimeState("parts", None, None, backend))
    state, piece = byte_map(context, "parts"), bytes(PIECE_BYTES // 2)
    for number in range(200):
        state.put(str(number), piece)
    assert messages == [[len(piece)] * 2] * 100
    assert forgotten == ["key"] * 100


def test_a_level_is_a_gauge_in_process_mode():
    group = GenericMetricGroup(None, None)
    level = Level(group, "lag_ms")
    level.set(5)
    level.set(3)
    assert group._flink_gauge["lag_ms"]() == 3
