import numpy as np

from rfinfer.inference.native.ragged import ranges, take_lists


def test_ranges_may_be_empty_and_overlap():
    offsets, entries = ranges(np.array([4, 9, 5]), np.array([7, 9, 6]))
    assert (offsets.tolist(), entries.tolist()) == ([0, 3, 3, 4], [4, 5, 6, 5])


def test_a_list_can_be_taken_twice_and_a_negative_number_takes_an_empty_one():
    offsets, entries = take_lists(np.array([0, 2, 3]), np.array([10, 11, 12]), np.array([1, -1, 0, 1]))
    assert (offsets.tolist(), entries.tolist()) == ([0, 1, 1, 3, 4], [12, 10, 11, 12])
