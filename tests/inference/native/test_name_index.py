import random

import numpy as np
import pyarrow as pa
import pytest

from rfinfer.inference.native import name_index
from rfinfer.inference.native.name_index import MISSING, NameIndex


def check(names, wanted):
    found = NameIndex(pa.array(names, pa.string())).find(pa.array(["cut off", *wanted], pa.string())[1:])
    assert found.tolist() == [names.index(name) if name in names else MISSING for name in wanted]


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_a_list(seed):
    rng = random.Random(seed)
    texts = sorted({"".join(rng.choices("ab\0é", k=rng.choice([0, 1, 7, 8, 9, 24]))) for _ in range(300)})
    names = [*rng.sample(texts, rng.randrange(len(texts))), None, None]
    rng.shuffle(names)
    check(names, rng.choices(texts, k=200))


@pytest.mark.parametrize("names", [[], [None], [""], ["a"], ["12345678"]])
def test_lists_shorter_than_a_word(names):
    check(names, [])
    check(names, [""])
    check(names, ["a", "12345678", "b"])


def test_names_with_one_digest_stay_distinct(monkeypatch):
    monkeypatch.setattr(name_index, "digests_of", lambda texts: np.full(len(texts.starts), 2**64 - 1, np.uint64))
    check(["first", "other", "third"], ["third", "none", "first", "other"])
