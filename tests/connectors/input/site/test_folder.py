import pyarrow as pa
import pytest

from rfinfer.connectors.input import InputOptions, load_site, open_site
from rfinfer.errors import InputError
from rfinfer.inference.kinds import KINDS, kinds_of
from support.input_files import CASE, CLEAN, ITEM, OTHER_ITEM, START_MS, reasons_of, rows_of, write


def site_with(tmp_path, files):
    for name, content in files.items():
        write(tmp_path / "dc-1" / name, content)
    return tmp_path / "dc-1"


def test_a_bare_file_is_a_site_named_after_it(tmp_path):
    opened, recording = load_site(write(tmp_path / "Dock 4.CSV.gz", CLEAN), tmp_path / "scratch")
    assert (opened.site.name, recording.reads, len(opened.catalog), len(opened.sensors)) == ("Dock 4", 3, 0, 0)
    assert opened.warnings == ["not listed in a site.toml, so each is its own location: readers gate/1, gate/2"]


def test_reads_are_found_at_any_depth_and_can_be_replaced(tmp_path):
    names = ["reads/a.csv", "reads/may/b.log.1", "reads/.hidden", "reads/_SUCCESS", "reads/notes.md"]
    folder = site_with(tmp_path, dict.fromkeys(names, CLEAN))
    opened = open_site(folder)
    assert opened.read_files == [folder / name for name in names[:2]]
    assert "notes.md: left out" in opened.warnings[0]
    assert open_site(folder, reads=[folder / names[0]] * 2).read_files == [folder / names[0]]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "dc-1: no such file or folder"),
        ({"tags.csv": "tag_id,kind\n"}, "no reads.*--reads"),
        ({"reads.csv": CLEAN, "reads.parquet": ""}, "both reads.csv and reads.parquet"),
        ({"tags.csv": ""}, "tags.csv: the file is empty"),
        ({"tags.csv": "name,kind\n"}, "tags.csv, line 1: no tag_id column"),
        ({"tags.csv": "tag_id,kind\na,item\nb,item\na,case\n"}, r"line 2: tag a is listed twice.*\(line 4\)"),
        ({"tags.csv": "tag_id,kind,type\na,item,x\nb,item,рыба\n".encode("cp1251")}, "line 3: .*--encoding"),
        ({"temperature.csv": "time,location\n"}, "temperature.csv, line 1: no temp column"),
        ({"temperature.csv": "time,location,temp\n03/04/2026 10:00,dock,4\n"}, "line 2: .*--date-order"),
    ],
)
def test_an_unusable_folder_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load_site(site_with(tmp_path, files), tmp_path / "scratch")


def test_a_catalog_from_a_spreadsheet(tmp_path):
    tags = (
        f'Stock list\r\nEPC;Kind;Type;Best Before\r\n{ITEM.lower()}; Item ;FROZEN;"May;\n2027"\r\n'
        f"{CASE};Cases;Käse Box;\r\n{CASE};case;Käse Box\r\nb;sack;;\r\nc;;;007\r\n"
    )
    opened = open_site(site_with(tmp_path, {"Tags.CSV": tags.encode("cp1252")}))
    assert opened.catalog.column_names == ["tag_id", "kind", "type", "best_before"]
    assert rows_of(opened.catalog) == [
        (ITEM, "item", "frozen", "May;\n2027"),
        (CASE, "case", "Käse Box", ""),
        ("c", "", "", "007"),
    ]
    assert reasons_of(opened.rejected) == {7: "kind is not item, case or pallet"}


def test_tags_given_as_uris_take_the_form_in_which_they_were_read(tmp_path):
    uri = "urn:epc:id:sgtin:0614141.000734."
    files = {
        "reads.csv": CLEAN.replace(OTHER_ITEM, f"{uri}43"),
        "tags.csv": f"tag_id,kind,type\n{uri}42,item,a\n{OTHER_ITEM},item,b\n",
        "routes.csv": f"tag_id,location,step\n{uri}7,shelf-*,2\n{uri}7,exit,\n",
        "site.toml": f'[reference_tags]\n"{uri}7" = "gate/1"\n{ITEM.lower()} = "gate/2"\n',
    }
    opened, recording = load_site(site_with(tmp_path, files), tmp_path / "scratch")
    assert recording.table()["tag_id"].to_pylist() == [ITEM, OTHER_ITEM, CASE]
    assert opened.catalog["tag_id"].to_pylist() == [ITEM, OTHER_ITEM]
    assert rows_of(opened.routes) == [(CASE, "", "shelf-*", 2), (CASE, "", "exit", None)]
    assert opened.site.reference_tags == {CASE: "gate/1", ITEM: "gate/2"}


def test_temperatures_and_positions_follow_the_sites_zone_and_names(tmp_path):
    now = "21.05.2026 16:03:07"
    files = {
        "site.toml": 'timezone = "Europe/Berlin"\n[[readers]]\nid = "Gate/1"\nlocation = "Dock"\n',
        "reads.csv": CLEAN,
        "temperature.csv": f"Time;Sensor;Location;Temperature (°F)\n{now};a;DOCK;41\n{now};b;dock;\u221218,5 °C\n"
        f"{now};c;yard;32\n{now};d;dock;\n{now};e;dock;-999\n01.01.2000 00:00;f;dock;4\n01.01.2040 00:00;g;dock;4\n",
        "positions.csv": f"time,reader_id,location\n{START_MS + 1},cart,\n{now},cart,dock\n",
    }
    folder = site_with(tmp_path, files)
    opened, recording = load_site(folder, tmp_path / "scratch")
    assert recording.reader_ids == ["Gate/1", "gate/2"]
    assert rows_of(opened.sensors) == [
        (START_MS, "a", "Dock", 5),
        (START_MS, "b", "Dock", -18.5),
        (START_MS, "c", "yard", 0),
    ]
    assert rows_of(opened.positions) == [(START_MS, "cart", "Dock"), (START_MS + 1, "cart", "")]
    causes = ["no temp", "not between", "sensor f was never set", "sensor g is wrong"]
    for line, cause in enumerate(causes, 5):
        assert cause in reasons_of(opened.rejected)[line]
    assert any(warning.endswith("no reader: location yard") for warning in opened.warnings)
    assert rows_of(open_site(folder, InputOptions(timezone="UTC")).sensors)[0][0] == START_MS + 7_200_000


def test_types_that_differ_in_letter_case_are_one(tmp_path):
    types = ["Süßes", "SÜSSES", "Süßes", "рыба", "РЫБА", "İlaç", "ilaç"]
    tags = "tag_id,kind,type\n" + "".join(f"t{index},item,{name}\n" for index, name in enumerate(types))
    found = open_site(site_with(tmp_path, {"tags.csv": tags})).catalog["type"].to_pylist()
    assert found == ["Süßes"] * 3 + ["рыба"] * 2 + ["İlaç"] * 2


@pytest.mark.parametrize(("other", "kind"), [(OTHER_ITEM, "case"), (CASE, "pallet")])
def test_a_logistic_unit_holds_what_the_site_has(tmp_path, other, kind):
    sscc = "3114257BF4499602D2000000"
    folder = site_with(tmp_path, {"reads.csv": CLEAN.replace(OTHER_ITEM, sscc).replace(CASE, other)})
    opened, _ = load_site(folder, tmp_path / "scratch")
    assert KINDS[kinds_of(pa.array([sscc]), opened.catalog)[0][0]] == kind
    assert f"counts as a {kind} here unless tags.csv gives its kind: tag {sscc}" in opened.warnings[0]


@pytest.mark.parametrize(("header", "columns"), [("", {"tags.tag_id": "1", "kind": "2"}), ("tag,kind\n", {})])
def test_no_tag_is_lost_above_a_header_or_for_want_of_one(tmp_path, header, columns):
    folder = site_with(tmp_path, {"tags.csv": f"pizza,item\ncrate,case\n{header}p1,pallet\n"})
    assert open_site(folder, InputOptions(columns=columns)).catalog["tag_id"].to_pylist() == ["crate", "p1", "pizza"]
