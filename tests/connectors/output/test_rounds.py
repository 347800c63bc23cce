import random

import pyarrow as pa
import pytest

from rfinfer.connectors.frames import Frame, encode
from rfinfer.connectors.output.rounds import Thinner, read_rounds, write_rounds
from rfinfer.errors import InputError


def listing(time_ms, objects):
    tag_ids = sorted(objects)
    values = pa.array([objects[tag_id] for tag_id in tag_ids], pa.float64())
    return Frame("dc", time_ms, {"present": pa.table({"tag_id": tag_ids, "confidence": values})})


def test_lists_of_objects_come_back_whole_though_only_their_changes_are_stored(tmp_path):
    chance, objects, frames = random.Random(1), dict.fromkeys("abcdefgh"), []
    for number in range(60):
        objects = dict(objects)
        for _ in range(chance.randrange(3)):
            objects[chance.choice("abcdefghijkl")] = chance.choice([None, 0.5, 1])
        if chance.random() < 0.3:
            objects.pop(chance.choice("bcdefghijkl"), None)
        frames.append(listing(number, objects) if number % 7 else Frame("dc", number))
    write_rounds(tmp_path / "r", pa.table({"step": [1]}), map(encode, map(Thinner().thin, frames)))
    first, *thin = read_rounds(tmp_path / "r")
    assert first.tables["routes"].to_pylist() == [{"step": 1}]
    assert sum(len(frame.tables.get("present", ())) for frame in thin) < 80
    assert list(map(Thinner().fill, thin)) == frames


def test_a_file_that_was_cut_short_is_refused(tmp_path):
    write_rounds(tmp_path / "r", None, [encode(listing(0, {"a": 1}))])
    (tmp_path / "r").write_bytes((tmp_path / "r").read_bytes()[:-5])
    with pytest.raises(InputError, match="run the site again"):
        list(read_rounds(tmp_path / "r"))
