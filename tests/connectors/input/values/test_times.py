import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from rfinfer.connectors.input.text import byte_streams
from rfinfer.errors import InputError
from support.input_files import START_MS, reads_of, reasons_of, recorded, rows_of


def file_of(*times):
    return "time\ttag_id\treader_id\n" + "".join(f"{time}\t{index}\tgate\n" for index, time in enumerate(times))


def times_of(tmp_path, *times, **options):
    reads = reads_of(tmp_path, file_of(*times), **options)
    return [read[0] for read in sorted(reads, key=lambda read: int(read[1]))]


def ms(*fields):
    return int(datetime(*fields, tzinfo=UTC).timestamp()) * 1000


WHOLE_SECOND = [
    "2026-05-21 14:03:07",
    "2026-05-21t14:03:07z",
    "2026-05-21T19:33:07+05:30",
    "2026-05-21T16:03:07+02",
    "2026-05-21T16:03:07+02:00[Europe/Berlin]",
    "2026-05-21 16:03:07 +0200 CEST",
    "2026-05-21 14:03:07 UTC",
    "2026-05-21 10:03:07 EDT",
    "2026/5/21 14:03:07",
    "2026-05-21T14-03-07",
    "21.05.2026 14.03.07",
    "21.05.26 14:03:07",
    "21/05/2026, 14:03:07",
    "5/21/2026 2:03:07 PM",
    "5/21/26 2:03:07\u202fp.m.",
    "14:03:07 21-05-2026",
    "21-May-26 14:03:07",
    "May 21st, 2026 at 2:03:07 pm",
    "21. Mai 2026 14:03:07",
    "Thu, 21 May 2026 14:03:07 GMT",
    "Thu May 21 14:03:07 2026",
    "Thu May 21 14:03:07 UTC 2026",
    "Thu May 21 2026 16:03:07 GMT+0200 (Central European Summer Time)",
    "2026年5月21日 下午2:03:07",
    "05/21/26 14h03min07s",
    "05/21/26 午後02時03分07秒",
    "20260521T140307Z",
    "20260521140307",
    str(START_MS // 1000),
    f"{START_MS:,}",
    f"{START_MS:.12E}",
]
WITH_250_MS = [
    "2026-05-21T14:03:07.25Z",
    "2026-05-21T14:03:07.250999999Z",
    "2026-05-21 14:03:07,250",
    "2026-05-21 14:03:07:250",
    "20260521140307250",
    f"{START_MS // 1000}.25",
    f"{START_MS // 1000},25",
    f"{START_MS + 250}",
    f"{START_MS // 1000:,}.25",
    f"{START_MS // 1000:,};25".replace(",", ".").replace(";", ","),
    f"{START_MS + 250:,}".replace(",", "\u202f"),
    "".join(chr(0xFF10 + int(digit)) for digit in str(START_MS + 250)),
    f"{START_MS + 250}999",
    f"{START_MS + 250}000000",
]


@pytest.mark.parametrize("spelling", WHOLE_SECOND + WITH_250_MS)
def test_a_spelling_means_the_same_alone_and_among_others(tmp_path, spelling):
    expected = START_MS + 250 * (spelling in WITH_250_MS)
    assert times_of(tmp_path, spelling) == [expected]
    for usual in ("2026-05-21T14:03:07Z", "2026-05-21 14:03:07", START_MS):
        assert times_of(tmp_path, usual, spelling, usual) == [START_MS, expected, START_MS]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%f%z",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d/%m/%Y %H:%M:%S.%f",
        "%d %B %Y %X.%f",
    ],
)
def test_random_times_come_back_from_their_spelling(tmp_path, pattern):
    rng = random.Random(pattern)
    zone = timezone(timedelta(minutes=-210)) if "%z" in pattern else ZoneInfo("America/New_York")
    # Over the start of daylight saving.
    instants = [ms(2026, 2, 20) + rng.randrange(40 * 86_400_000) for _ in range(500)]
    spelled = [(datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=one)).astimezone(zone) for one in instants]
    assert times_of(tmp_path, *(one.strftime(pattern) for one in spelled), timezone="america/new_york") == instants


def test_date_and_time_in_two_columns(tmp_path):
    assert reads_of(tmp_path, "Date;Time;EPC;Reader\n21.05.2026;14:03:07;a;r\n")[0][0] == START_MS


def test_a_spreadsheets_day_numbers_are_read_with_a_warning(tmp_path):
    recording = recorded(tmp_path, file_of("46163.5854976852"))
    assert recording.first_ms == START_MS
    assert "days since 1900" in recording.warnings[0]


def test_times_without_seconds_are_read_with_a_warning(tmp_path):
    assert "no seconds" in recorded(tmp_path, file_of("5/21/2026 14:03")).warnings[0]


@pytest.mark.parametrize("date", ["03/04/2026", "3-4-26", "26/03/14"])
def test_an_ambiguous_date_names_the_flag(tmp_path, date):
    with pytest.raises(InputError, match=rf"line 2: .*{date}.*--date-order"):
        recorded(tmp_path, file_of(f"{date} 10:00:00"))


def test_the_flag_settles_a_date(tmp_path):
    for order, day in {"dmy": (2007, 6, 5), "mdy": (2007, 5, 6), "ymd": (2005, 6, 7)}.items():
        assert times_of(tmp_path, "05/06/07 00:00:00", date_order=order) == [ms(*day)]


def test_one_telling_date_anywhere_in_the_file_settles_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(byte_streams, "BLOCK_BYTES", 200)
    assert times_of(tmp_path, *["03/04/2026 00:00:00"] * 50, "13/04/2026 00:00:00")[0] == ms(2026, 4, 3)
    with pytest.raises(InputError, match="--date-order"):
        recorded(tmp_path, file_of("03/04/2026 00:00:00", "13/04/2026 00:00:00", "04/13/2026 00:00:00"))


def test_the_hour_that_daylight_saving_repeats(tmp_path):
    times = ("2025-10-26 01:59:59", "2025-10-26 02:30:00")
    with pytest.raises(InputError, match=r"line 3: .*daylight saving.*--repeated-hour"):
        recorded(tmp_path, file_of(*times), timezone="Europe/Berlin")
    for which, hour in (("first", 0), ("second", 1)):
        found = times_of(tmp_path, *times, timezone="Europe/Berlin", repeated_hour=which)
        assert found == [ms(2025, 10, 25, 23, 59, 59), ms(2025, 10, 26, hour, 30)]


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("", "no time"),
        ("2026-05-21", "not understood"),
        ("03:07.3", "a spreadsheet cut"),
        ("14:03:07", "no date"),
        ("2026-05-21T25:00:00Z", "no such time"),
        ("2026-13-01T10:00:00Z", "no such date"),
        ("2026-03-29 02:30:00", "skip this time"),
        ("2026-05-21 14:03:07 IST", "--timezone"),
        ("1.77937E+12", "rounded"),
        ("nan", "not understood"),
        ("1970-01-01T00:12:00Z", "reader gate was never set"),
        ("2000-01-01T00:12:00Z", "reader gate was never set"),
        ("-5", "reader gate was never set"),
        ("2610-12-10T13:37:40.709551616Z", "reader gate is absurd"),
        ("9999-12-31 23:59:59", "reader gate is absurd"),
        ("9" * 19, "reader gate is absurd"),
        ("2027-05-21T14:03:07Z", "reader gate is wrong"),
        ("2019-05-21T14:03:07Z", "reader gate is wrong"),
    ],
)
def test_a_bad_time_is_set_aside(tmp_path, time, cause):
    for usual in ("2026-05-21T14:03:07.000000000Z", "2026-05-21 16:03:07", START_MS):
        recording = recorded(tmp_path, file_of(usual, time, usual), timezone="Europe/Berlin")
        assert cause in reasons_of(recording.rejected)[3]
        assert [read[0] for read in rows_of(recording.table())] == [START_MS] * 2
        assert (recording.reads, recording.first_ms, recording.last_ms) == (2, START_MS, START_MS)


def test_recordings_some_months_apart_are_both_kept(tmp_path):
    days = [START_MS + day * 86_400_000 for day in (0, 0, 100, 250)]
    assert times_of(tmp_path, *days) == days


def test_clocks_can_be_trusted_within_the_limit_on_the_span(tmp_path):
    with pytest.raises(InputError, match=r"never set.*--trust-clocks"):
        recorded(tmp_path, file_of(0, 1.5))
    assert times_of(tmp_path, 0, 1.5, trust_clocks=True) == [0, 1500]
    with pytest.raises(InputError, match="from 1970-01-01 to 2026-05-21, longer than the limit"):
        recorded(tmp_path, file_of(0, START_MS), trust_clocks=True)


def test_a_second_season_is_kept_and_the_flag_is_advised_only_where_it_helps(tmp_path):
    seasons = [START_MS + day * 86_400_000 for day in (0, 1, 2, 365, 366)]
    recording = recorded(tmp_path, file_of(*seasons, ms(2070, 1, 1)))
    assert [read[0] for read in rows_of(recording.table())] == seasons
    assert list(reasons_of(recording.rejected)) == [7]
    assert "between 2026-05-23 and 2027-05-21" in recording.warnings[1]
    assert "--trust-clocks" not in str(recording.warnings)
    assert "--trust-clocks" in recorded(tmp_path, file_of(*seasons, ms(2022, 1, 1))).warnings[0]
    assert "--trust-clocks" not in str(recorded(tmp_path, file_of(*seasons, ms(2022, 1, 1), 5)).warnings)


def test_a_reader_that_is_alone_in_another_year_has_a_wrong_clock(tmp_path):
    behind = "".join(f"{ms(2025, 5, 21) + n * 1000}\ta\tcart/{n}\n" for n in (1, 2))
    recording = recorded(tmp_path, file_of(*[START_MS] * 3) + behind)
    assert (recording.reader_ids, len(recording.rejected)) == (["gate"], 2)


@pytest.mark.parametrize(
    ("heading", "hour", "options"),
    [
        ("Time (UTC+02:00)", 16, {}),
        ("Date Time, GMT-04:00", 10, {}),
        ("Time GMT+1", 15, {}),
        ("Time (CEST)", 16, {}),
        ("Time [Asia/Tokyo]", 23, {}),
        ("Time (UTC)", 14, {"timezone": "Asia/Tokyo"}),
        ("Time (UTC+02:00)", 17, {"timezone": "+03:00"}),
        ("Time (CST)", 22, {"timezone": "Asia/Shanghai"}),
        ("Time (PST/PDT)", 7, {"timezone": "America/Vancouver"}),
    ],
)
def test_a_zone_in_the_heading(tmp_path, heading, hour, options):
    text = file_of(f"2026-05-21 {hour:02}:03:07").replace("time", heading)
    assert reads_of(tmp_path, text, **options)[0][0] == START_MS


def test_a_doubtful_or_overridden_zone_in_the_heading_is_reported(tmp_path):
    text = file_of("2026-05-21 14:03:07")
    for heading in ("time (CST)", "Date Time GMT 04 00"):
        with pytest.raises(InputError, match="no single offset: give --timezone"):
            recorded(tmp_path, text.replace("time", heading))
    assert "overrides" in recorded(tmp_path, text.replace("time", "time, GMT+1"), timezone="UTC").warnings[0]


@pytest.mark.parametrize(
    ("dates", "first", "is_doubtful"),
    [
        (["27/03/14", "27/03/15"], (2027, 3, 14), True),
        (["25/03/24", "26/03/24"], (2024, 3, 25), False),
        (["28/03/26"], (2026, 3, 28), True),
        (["21/05/26"], (2026, 5, 21), False),
    ],
)
def test_a_year_of_two_digits_is_placed_by_the_file_alone(tmp_path, dates, first, is_doubtful):
    recording = recorded(tmp_path, file_of(*(f"{date} 00:00:00" for date in dates)))
    assert (recording.first_ms, "--date-order" in str(recording.warnings)) == (ms(*first), is_doubtful)
