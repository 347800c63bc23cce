import pytest

from rfinfer.jobs.live.rest import Failure
from rfinfer.jobs.live.status import Trouble, trouble_of

BAD_ROW, LOST = "NumberFormatException: door", "JobMasterException: TaskManager is no longer reachable"


def bad_row(time_s):
    return Failure(time_s * 1000, f"java.lang.{BAD_ROW}", "fragile")


def lost(time_s, query=None):
    return Failure(time_s * 1000, f"org.apache.flink.runtime.jobmaster.{LOST}", query)


@pytest.mark.parametrize(
    ("failures", "checkpoint_s", "trouble"),
    [
        ([], 0, None),
        ([bad_row(990)], 0, Trouble(BAD_ROW, 10, False, None)),
        ([bad_row(990)], 995, None),
        ([bad_row(990), bad_row(980)], 995, Trouble(BAD_ROW, 10, True, "fragile")),
        ([bad_row(990), lost(985), bad_row(980)], 0, Trouble(BAD_ROW, 10, True, "fragile")),
        ([lost(995), bad_row(990), bad_row(980)], 0, Trouble(BAD_ROW, 10, True, "fragile")),
        ([lost(995, "fragile"), bad_row(990)], 0, Trouble(LOST, 5, False, None)),
        ([lost(995), lost(990)], 0, Trouble(LOST, 5, True, None)),
        ([lost(995), bad_row(100), bad_row(90)], 500, Trouble(LOST, 5, False, None)),
        ([bad_row(100), bad_row(90)], 500, None),
        ([bad_row(100), bad_row(90)], 50, Trouble(BAD_ROW, 900, True, "fragile")),
    ],
)
def test_a_query_that_keeps_failing_is_named_whatever_else_failed_meanwhile(failures, checkpoint_s, trouble):
    assert trouble_of(failures, checkpoint_s * 1000, 1_000_000) == trouble
