import numpy as np
import pytest

from rfinfer.inference.data.read_history import History
from rfinfer.inference.data.reads import EPOCH_SHIFT, READER_SHIFT, sort_reads, tags_of


@pytest.mark.parametrize("seed", range(10))
def test_a_selection_is_the_strongest_of_each_read_in_order_also_after_saving(seed):
    random, history, parts, strongest = np.random.default_rng(seed), History("reads/", 10, {}, timed=True), {}, {}
    for end in range(10, 80, 10):
        count, tag_count = random.integers(200), end // 4
        columns = random.integers([0, max(end - 25, 0), 0, 0], [tag_count, end, 3, 1 << READER_SHIFT], (count, 4))
        for *read, signal in columns.tolist():
            strongest[tuple(read)] = max(signal, strongest.get(tuple(read), 0))
        tags, epochs, readers, signal = columns.T
        history.add(sort_reads(tags, epochs << EPOCH_SHIFT | readers << READER_SHIFT | signal, tag_count))
        parts |= history.save()
    wanted, start = random.random(20) < 0.6, int(random.integers(70))
    expected = [
        (tag, epoch << EPOCH_SHIFT | reader << READER_SHIFT | signal)
        for (tag, epoch, reader), signal in sorted(strongest.items())
        if wanted[tag] and epoch >= start
    ]
    for kept in (history, History("reads/", 10, parts, timed=True)):
        found = kept.select(wanted, start)
        assert list(zip(tags_of(found).tolist(), found.packed.tolist(), strict=True)) == expected
