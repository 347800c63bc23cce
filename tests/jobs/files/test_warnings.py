from rfinfer.inference.tables import NOTICES
from rfinfer.jobs.files.warnings import of_notices
from support.outputs import table


def test_one_warning_names_the_readers_that_report_once_and_both_keys():
    down = (0, "reader_down", "gate", "")
    assert of_notices(table(NOTICES, [down])) == []
    once = [(time, "reports_once", f"rack-{number:02}", "") for number in range(12) for time in (0, 300)]
    [warning] = of_notices(table(NOTICES, [down, *once]))
    for part in ("reader 'rack-00', 'rack-01'", "and 2 more", 'reports = "on-change"', "period"):
        assert part in warning
    assert "gate" not in warning


def test_a_sensor_that_writes_too_rarely_is_named():
    [warning] = of_notices(
        table(NOTICES, [(0, "sensor_silent", "t-1", "shelf"), (9000, "sensor_back", "t-1", "shelf")])
    )
    assert "sensor 't-1'. Such a gap counts as neither warm nor cold" in warning
