"""The parts of a tracker as entries of a map state.

Flink copies a value several times over and takes none beyond 2 GB, so a large part is stored in pieces: the first
under its name, and the others as `NAME#1`, `NAME#2` and so on.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from pyflink.datastream.state import MapState

PIECE_BYTES = 1 << 24


def count_pieces(entries: Iterable[str]) -> Counter[str]:
    return Counter(entry.partition("#")[0] for entry in entries)


def join_parts(state: MapState) -> dict[str, bytes]:
    """What `Tracker.load` takes. Each piece is fetched on its own."""
    return {
        name: b"".join(state.get(_entry(name, number)) for number in range(count))
        for name, count in count_pieces(state.keys()).items()
    }


def store_parts(state: MapState, saved: Mapping[str, bytes | None], pieces: Counter[str]) -> None:
    """Apply what `Tracker.save` gave. `pieces` counts what the state holds, and is kept up to date."""
    for name, part in saved.items():
        before = pieces.pop(name, 0)
        if part is not None:
            for start in range(0, max(len(part), 1), PIECE_BYTES):
                state.put(_entry(name, pieces[name]), part[start : start + PIECE_BYTES])
                pieces[name] += 1
        for number in range(pieces[name], before):
            state.remove(_entry(name, number))


def _entry(name: str, number: int) -> str:
    return f"{name}#{number}" if number else name
