import numpy as np
import pytest

from rfinfer.inference.data.paths import Paths, replace, take
from rfinfer.inference.data.tags import NEVER, NONE


def random_paths(random, count):
    offsets = np.append(0, np.cumsum(random.integers(1, 4, count)))
    start, location, passed = random.integers(100, size=(3, offsets[-1]))
    return Paths(offsets, start, location.astype(np.int32), passed)


def as_lists(paths):
    stays = list(zip(*(column.tolist() for column in paths[1:]), strict=True))
    assert len(stays) == paths.offsets[-1]
    return [stays[low:high] for low, high in zip(paths.offsets[:-1], paths.offsets[1:], strict=True)]


@pytest.mark.parametrize("seed", range(20))
def test_taking_and_replacing_paths_is_like_doing_so_in_a_list(seed):
    random = np.random.default_rng(seed)
    paths, which = random_paths(random, 6), random.integers(6, size=seed % 7)
    listed, new = as_lists(paths), random_paths(random, len(which))
    assert as_lists(take(paths, np.append(which, NONE))) == [*(listed[one] for one in which), [(NEVER, NONE, 0)]]
    for one, path in zip(which, as_lists(new), strict=True):
        listed[one] = path
    assert as_lists(replace(paths, which, new)) == listed
