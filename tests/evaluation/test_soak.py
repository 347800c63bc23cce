from collections import Counter

from rfinfer.evaluation.benchmarks.live.faults import schedule
from rfinfer.evaluation.benchmarks.live.trial import Comparison, compare


def test_a_seed_gives_the_order_of_the_faults_and_not_their_mix():
    assert schedule(30, 1) == schedule(30, 1) != schedule(30, 2)
    assert Counter(schedule(30, 1)) == Counter(schedule(30, 2))
    assert len(set(schedule(5, 1))) == len(set(schedule(30, 1))) == 5


def test_a_repeated_row_does_not_make_up_for_a_lost_one():
    assert compare("events", "abc", "abb") == Comparison("events", expected=3, missing=1, surplus=1)
