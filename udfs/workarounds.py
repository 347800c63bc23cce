"""Work-arounds for Flink, each with its reason."""

from functools import cache
from itertools import count

from pyflink.common import Types
from pyflink.datastream import RuntimeContext
from pyflink.datastream.state import MapState, MapStateDescriptor

FRAME_TYPE = Types.PRIMITIVE_ARRAY(Types.BYTE())
"""The type of a stream of frames. A stream without a declared type would be pickled."""

KEY_GROUPS = 128
"""Flink's maximum parallelism. It is fixed, because a savepoint cannot be restored with another."""


def byte_map(runtime_context: RuntimeContext, name: str) -> MapState:
    """Keyed state from text to bytes.

    In thread mode PyFlink turns a byte array in state into a list, one Python integer per byte. The bridge to Java
    needs no such help.
    """
    state = runtime_context.get_map_state(MapStateDescriptor(name, Types.STRING(), FRAME_TYPE))
    if hasattr(state, "_v_converter"):
        state._v_converter = state._k_converter
    return state


class Level:
    """A metric that goes up and down, kept in a counter.

    In thread mode Flink would call a Python gauge from its metrics thread, on an interpreter state that the task's
    thread is using.
    """

    def __init__(self, runtime_context: RuntimeContext, site: str, name: str) -> None:
        self._counter = runtime_context.get_metrics_group().add_group("rfinfer").add_group("site", site).counter(name)
        self._value = 0

    def add(self, amount: int) -> None:
        if amount:
            self._counter.inc(amount)
            self._value += amount

    def set(self, value: int) -> None:
        self.add(value - self._value)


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
    # The key is a row with this one field.
    code = (31 + code) * 0xCC9E2D51 & mask
    code = (code << 15 | code >> 17) * 0x1B873593 & mask
    code = ((code << 13 | code >> 19) * 5 + 0xE6546B64 & mask) ^ 4
    code = (code ^ code >> 16) * 0x85EBCA6B & mask
    code = (code ^ code >> 13) * 0xC2B2AE35 & mask
    code ^= code >> 16
    return (code if code < 1 << 31 else (1 << 32) - code) % KEY_GROUPS
