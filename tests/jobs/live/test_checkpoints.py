import pytest

from rfinfer.errors import InputError
from rfinfer.jobs.live.checkpoints import Schedule, check_timeout, longest_timeout_ms

TRANSACTION_MS = 900_000


@pytest.mark.parametrize("schedule", [Schedule(10_000, 0, 0), Schedule(600_000, 0, 0), Schedule(60_000, 30_000, 3)])
def test_the_slowest_checkpoints_that_can_complete_commit_before_kafka_aborts(schedule):
    timeout_ms = longest_timeout_ms(schedule, TRANSACTION_MS)
    last_start_ms = 0
    for _ in range(schedule.tolerated_failures + 1):
        last_start_ms += max(schedule.interval_ms, timeout_ms + schedule.pause_ms)
    assert 0.9 * TRANSACTION_MS < last_start_ms + timeout_ms < TRANSACTION_MS
    check_timeout(timeout_ms, schedule, TRANSACTION_MS)


def test_options_with_which_results_could_be_lost_are_refused():
    with pytest.raises(InputError, match="timeout is over 420 s"):
        check_timeout(3_600_000, Schedule(10_000, 0, 0), TRANSACTION_MS)
    with pytest.raises(InputError, match="too far apart"):
        longest_timeout_ms(Schedule(1_800_000, 0, 0), TRANSACTION_MS)
