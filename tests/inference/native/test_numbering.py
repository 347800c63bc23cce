import random

import pyarrow as pa
import pytest

from rfinfer.inference.native import numbering


@pytest.mark.parametrize("most_hashed", [0, 300, 10**9])
def test_names_keep_their_numbers_whenever_the_lookup_takes_over(monkeypatch, most_hashed):
    monkeypatch.setattr(numbering, "_MOST_HASHED", most_hashed)
    rng, numbered, expected = random.Random(1), numbering.Numbering(), {}
    for _ in range(20):
        block = [f"tag-{number}" for number in rng.choices(range(200), k=30)]
        numbers = [expected.setdefault(name, len(expected)) for name in block]
        assert numbered.numbers(pa.array(block)).tolist() == numbers
    assert numbered.names.to_pylist() == list(expected)
