from rfinfer.inference.tables import NOTICES
from rfinfer.jobs.files.run import _reports_once
from support.outputs import table


def test_one_warning_names_the_readers_that_report_once_and_both_keys():
    down = (0, "reader_down", "gate", "")
    assert _reports_once(table(NOTICES, [down])) == []
    once = [(time, "reports_once", f"rack-{number:02}", "") for number in range(12) for time in (0, 300)]
    [warning] = _reports_once(table(NOTICES, [down, *once]))
    for part in ("reader 'rack-00', 'rack-01'", "and 2 more", 'reports = "on-change"', "period"):
        assert part in warning
    assert "gate" not in warning
