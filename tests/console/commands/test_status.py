"""What `status` makes of a job's failures, with a stand-in for Flink's REST interface."""

import pytest

from rfinfer.jobs.live import status
from support.live import call
from support.servers import json_server

NOW_S, CHECKPOINT_S = 10_000, 9_980
BAD_ROW = ("""[query "it's"] Calc (1/1)""", "java.lang.ArithmeticException: / by zero")
LOST = ("[query 'other'] Calc (1/1)", "org.apache.flink.util.FlinkException: The TaskExecutor is shutting down.")


@pytest.mark.parametrize(
    ("failures", "shown", "is_blamed"),
    [
        ([], "", False),
        ([(9_970, *LOST)], "", False),
        ([(9_990, *LOST), (9_900, *BAD_ROW)], "failed 10 s ago: FlinkException: The TaskExecutor", False),
        ([(9_970, *BAD_ROW), (9_950, *BAD_ROW)], "failed again 30 s ago: ArithmeticException: / by zero", True),
        ([(9_000, *BAD_ROW), (8_980, *BAD_ROW)], "", False),
    ],
    ids=["none", "recovered", "not yet recovered", "a checkpoint between the failures", "long ago"],
)
def test_a_job_is_failing_until_it_has_got_over_the_cause(monkeypatch, failures, shown, is_blamed):
    monkeypatch.setattr(status, "_FETCH_S", 0)
    entries = [{"timestamp": at_s * 1000, "taskName": task, "stacktrace": trace} for at_s, task, trace in failures]
    answer = {
        "jobs": [{"jid": "1", "name": "rfinfer", "state": "RUNNING"}],
        "now": NOW_S * 1000,
        "vertices": [],
        "latest": {"completed": {"latest_ack_timestamp": CHECKPOINT_S * 1000, "external_path": "file:/chk-1"}},
        "exceptionHistory": {"entries": entries},
    }
    with json_server(lambda _: (200, answer)) as url:
        result = call("status", "--flink", url)
    assert (result.exit_code, "failed" in result.stdout) == (int(bool(shown)), bool(shown))
    assert shown in result.stdout
    assert ("""The query "it's" keeps failing""" in result.stdout) == ("rfinfer cancel" in result.stdout) == is_blamed
