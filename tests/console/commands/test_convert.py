import pytest
from click.testing import CliRunner

from rfinfer.console.cli import main
from support.input_files import CLEAN, HEADER, START_MS, write


def convert(*arguments, stdin=None):
    return CliRunner().invoke(main, ["convert", *map(str, arguments)], input=stdin)


def test_files_are_merged_to_the_same_bytes_in_any_order(tmp_path):
    rows = CLEAN.splitlines(keepends=True)[1:]
    rows.append(rows[-1].replace("gate/1", "gate/2"))
    files = [write(tmp_path / f"{n}.csv", HEADER + "".join(rows[::-1][n::2])) for n in range(2)]
    for result in (convert(*files), convert("-", stdin=HEADER + "".join(rows[::-1]))):
        assert (result.exit_code, result.stdout, result.stderr) == (0, HEADER + "".join(rows), "")


def test_rows_set_aside_are_reported_and_can_be_kept(tmp_path):
    arguments = (write(tmp_path / "a.csv", CLEAN + "soon,a,r,\n" * 2), "--rejected", tmp_path / "bad.csv")
    result = convert(*arguments)
    assert (result.exit_code, result.stdout) == (0, CLEAN)
    assert "a.csv, line 5: set aside, like 1 more: the time is not understood" in result.stderr
    assert (tmp_path / "bad.csv").read_text().count('"soon,a,r,"') == 2
    assert convert(*arguments).exit_code == 2


def test_a_formula_stays_text_and_converts_back():
    first = convert("-", stdin=f"{HEADER}{START_MS},=1+1,@dock,\n").stdout
    assert first.endswith("Z,'=1+1,'@dock,\n")
    assert convert("-", stdin=first).stdout == first


def test_the_flags_reach_the_parser():
    text = "wann;was\n03/04/2026 12:00:00;ящик\n".encode("cp1251")
    flags = "--column time=wann --column tag=was --reader cart --date-order dmy --timezone +02:00 --encoding cp1251"
    assert convert("-", *flags.split(), stdin=text).stdout == f"{HEADER}2026-04-03T10:00:00.000Z,ящик,cart,\n"


@pytest.mark.parametrize("flags", ["--column colour=x", "--column time=x", "--timezone Mars", "--encoding hex"])
def test_a_wrong_flag_is_a_wrong_call(flags):
    result = convert("-", *flags.split(), stdin=CLEAN)
    assert (result.exit_code, result.stdout) == (2, "")
    assert flags.split()[1] in result.stderr


def test_the_vendor_exports(shared_data):
    exports = shared_data / "exports"
    same = ["impinj-itemtest.csv", "impinj-r700.jsonl", "impinj-speedway-connect.csv", "sllurp.csv", "spreadsheet.csv"]
    for name in [*same, "zebra-iot-connector.json"]:
        assert convert(exports / name).stdout == (exports / "expected.csv").read_text()
    assert convert(exports / "real-itemtest.csv").stdout.count(",192.168.68.100/") == 99
    for name, cause in {"handheld-summary": "no time column", "mangled-epc": "spreadsheet rounded"}.items():
        result = convert(exports / f"refuse-{name}.csv")
        assert (result.exit_code, result.stdout, cause in result.stderr) == (2, "", True)
