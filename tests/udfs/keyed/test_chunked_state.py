from collections import Counter

from rfinfer.udfs.keyed import chunked_state
from support.keyed import MapState


def test_large_parts_are_stored_in_pieces_and_leave_none_behind(monkeypatch):
    monkeypatch.setattr(chunked_state, "PIECE_BYTES", 2)
    state, pieces, long = MapState(), Counter(), bytes(range(25))
    chunked_state.store_parts(state, {"shrinks": long, "goes": long, "empty": b""}, pieces)
    assert max(map(len, state.values())) == 2
    assert chunked_state.join_parts(state) == {"shrinks": long, "goes": long, "empty": b""}

    chunked_state.store_parts(
        state, {"shrinks": b"abc", "goes": None, "never was": None}, chunked_state.count_pieces(state)
    )
    assert state == {"shrinks": b"ab", "shrinks#1": b"c", "empty": b""}
