import json

import pytest

from rfinfer.connectors.input import InputOptions, MessageParser, load_site, open_site
from rfinfer.errors import InputError
from rfinfer.inference.site import Site
from support.input_files import CASE, CLEAN, CLEAN_READS, START_MS, rows_of, write

IBUTTON = "1-Wire/iButton Part Number: DS1921G-F5\nHigh Temperature Alarm:  30 °C\n\nDate/Time,Unit,Value\n"
# Each is -17.5 °C at 14:03:07 UTC.
EXPORTS = {
    "HOBOware": '"Plot Title: 2044"\n"#","Date Time, GMT-04:00","Temp, °F (LGR S/N: 2044, LBL: Bay C)","RH, %",'
    '"DewPt, °F","Stopped"\n1,05/21/26 10:03:07 AM,0.500,61.2,-9.1,\n2,05/21/26 10:04:00 AM,,,,Logged\n',
    "HOBOware, in German": '"#";"Datum Zeit, GMT+02:00";"Temp., °C (LBL: Regal F)"\n1;21.05.26 16:03:07;-17,500\n',
    "HOBOware, with tabs": "#\tDate\tTime, GMT+05:30\tK-Type, °F\n1\t05/21/26\t07:33:07 PM\t0.5\n",
    "HOBOconnect": "#,Date-Time (PDT),Ch: 1 - Temperature   (°C ),Ch: 2 - Light (lux)\n1,05/21/2026 07:03:07,-17.5,0\n",
    "iButton": IBUTTON + "5/21/26 2:03:07 PM,F,0.5\n",
    "iButton, comma in the time": IBUTTON + "5/21/26, 2:03:07 PM,C,-17.5\n",
    "iButton, decimal comma": IBUTTON + "21.05.26 14:03:07,C,-17,5\n",
    "EasyLog": "Van 2,Time,Fahrenheit(°F),High Alarm,Dew Point(°F),Serial Number\n1,2026-05-21 14:03:07,0.5,9,-4,01\n",
    "zone and unit above": "Time Zone:,UTC+08:00\nUnit:,°F\nNo.,Time,Temperature\n1,2026-05-21 22:03:07,0.5\n",
    "blanks": "time temp\n2026-05-21 14:03:07 -17.5\n",
    "unit in the value": "time,temp\n2026-05-21 14:03:07,0.5 ºF\n",
    "spaces after commas": "time, location, temp\n2026-05-21 14:03:07, cold room, -17.5\n",
    "long headings": "Timestamp for every 15 min,Temperature_Fahrenheit\n2026-05-21 14:03:07,0.5\n",
    "a bare value": "Date,Time,Value\n21.05.2026,14:03:07,-17.5\n",
    "kelvin": "time,Temperature (K)\n2026-05-21 14:03:07,255.65\n",
}


def opened(tmp_path, files, **options):
    for name, content in {"reads.csv": CLEAN, **files}.items():
        write(tmp_path / "dc" / name, content)
    return load_site(tmp_path / "dc", tmp_path / "scratch", InputOptions(**options))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
@pytest.mark.parametrize("export", EXPORTS)
def test_a_loggers_export_is_named_after_its_place(tmp_path, export, encoding):
    files = {
        "temperature/Cold Room.csv": EXPORTS[export].encode(encoding),
        "site.toml": '[[readers]]\nid = "gate/1"\nlocation = "cold room"\n[[readers]]\nid = "gate/2"\n',
    }
    site, _ = opened(tmp_path, files)
    assert (rows_of(site.sensors), site.warnings) == ([(START_MS, "cold room", "cold room", -17.5)], [])


@pytest.mark.parametrize(
    "heading", ["Temp(ºF)", "Temp ˚F", "temp ℉", "Temp *F", "Temp (Â°F)", "temp_f", "Temp deg F", "Temp (in F)"]
)
def test_fahrenheit_under_any_degree_sign(tmp_path, heading):
    site, _ = opened(tmp_path, {"temperature.csv": f"time,location,{heading}\n{START_MS},gate/1,41\n"})
    assert site.sensors["temp"].to_pylist() == [5]


def test_a_row_of_units_below_the_header(tmp_path):
    site, _ = opened(tmp_path, {"temperature/a.dat": f"TIMESTAMP,Temp_Avg\nTS,Deg F\n{START_MS},41\n"})
    assert site.sensors["temp"].to_pylist() == [5]


def test_each_message_has_its_own_unit():
    readings = [{"temp": 5}, {"tempF": 41}, {"temp": 41, "unit": "°F"}, {"value": 278.15, "unit": "K"}]
    readings.append({"value": 41, "unit": "%RH"})
    parsed = MessageParser(Site()).sensors([json.dumps({"time": START_MS, "zone": "a"} | one) for one in readings])
    assert parsed.table["temp"].to_pylist() == [5] * 4
    assert parsed.rejected["reason"].to_pylist() == ["unit is not °C, °F or K"]


def test_a_logger_rides_with_a_tag(tmp_path):
    files = {
        "temperature.csv": f"time,epc,temp\n{START_MS},{CASE.lower()},1\n",
        f"temperature/may/{CASE.lower()}.csv": f"time,temp\n{START_MS + 1},2\n",
        "temperature/mixed.csv": f"time,location,temp\n{START_MS + 2},urn:epc:id:sgtin:0614141.000734.7,3\n"
        f"{START_MS + 3},GATE/1,4\n{START_MS + 4},,5\n",
        "temperature/raw.hobo": "",
    }
    site, _ = opened(tmp_path, files)
    assert site.sensors["location"].to_pylist() == [CASE, CASE, CASE, "gate/1", "mixed"]
    assert "raw.hobo: left out" in site.warnings[0]
    assert site.warnings[1].endswith("location mixed")


def test_a_table_without_a_place_is_told_where_to_go(tmp_path):
    with pytest.raises(InputError, match=r"no location column .* temperature/PLACE\.csv"):
        opened(tmp_path, {"temperature.csv": EXPORTS["HOBOware"]})


def test_the_first_of_several_channels_is_used_with_a_warning(tmp_path):
    files = {"temperature/a.csv": f'time,"Temp, °C (LBL: air)","Temp, °C (LBL: core)"\n{START_MS},1,2\n'}
    site, _ = opened(tmp_path, files)
    assert site.sensors["temp"].to_pylist() == [1]
    assert "--column temperature.temp=NUMBER" in site.warnings[0]
    other = open_site(tmp_path / "dc", InputOptions(columns={"temperature.temp": "3"}))
    assert (other.sensors["temp"].to_pylist(), other.warnings) == ([2], [])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("when,t1\n", {"time": "when", "temp": "t1"}),
        ("when,t1\n", {"temperature.time": "when", "temp": "2"}),
        ("", {"temperature.time": "1", "temperature.temp": "2"}),
        ("time,temp\n", {"time": "1", "tag_id": "2", "reader_id": "3"}),
    ],
)
def test_a_column_flag_for_one_table_leaves_the_others_alone(tmp_path, header, columns):
    site, recording = opened(tmp_path, {"temperature/a.csv": f"{header}{START_MS},4\n"}, columns=columns)
    assert (rows_of(site.sensors), rows_of(recording.table())) == ([(START_MS, "a", "a", 4)], CLEAN_READS)


def test_a_column_flag_that_no_table_meets_is_refused(tmp_path):
    with pytest.raises(InputError, match="no column for --column time=whn"):
        opened(tmp_path, {"temperature/a.csv": f"time,temp\n{START_MS},4\n"}, columns={"time": "whn"})


def test_a_loggers_days_follow_each_other(tmp_path):
    site, _ = opened(tmp_path, {"temperature/a.csv": "time,temp\n05/06/26 23:00:00,1\n05/07/26 01:00:00,2\n"})
    assert [time.month for time in site.sensors["time"].to_pylist()] == [5, 5]
    assert "--date-order mdy" in site.warnings[0]


def test_a_letter_that_names_a_freezer_is_no_unit(tmp_path):
    text = f"Temperature log of freezer F\ntime,unit,temp\n{START_MS},Bay F,4\n{START_MS},7,5\n"
    site, _ = opened(tmp_path, {"temperature/a.csv": text})
    assert site.sensors["temp"].to_pylist() == [4, 5]


def test_the_reads_names_for_columns_do_not_capture_a_loggers(tmp_path):
    files = {
        "reads.csv": CLEAN.replace("time,tag_id", "Date,id"),
        "temperature/a.csv": "id,Date,Time,Temp\n1,2026-05-21,14:03:07,4\n",
    }
    site, recording = opened(tmp_path, files, columns={"time": "Date", "tag_id": "id"})
    assert (rows_of(site.sensors), rows_of(recording.table())) == ([(START_MS, "a", "a", 4)], CLEAN_READS)


def test_a_logger_may_be_named_after_a_zone(tmp_path):
    files = {f"temperature/{name}.csv": f"time,temp\n{START_MS},4\n" for name in ("HALL", "dc")}
    files["site.toml"] = 'readers = [{id = "gate/1", zone = "hall"}, {id = "gate/2", role = "entry"}]'
    site, _ = opened(tmp_path, files)
    assert (site.sensors["location"].to_pylist(), site.warnings) == (["dc", "hall"], [])
