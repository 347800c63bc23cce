import csv
import shutil
from pathlib import Path

import pytest

from rfinfer.connectors.handoffs import Folder, gather
from rfinfer.inference.handoff import from_user_memory
from support import formats
from support.formats import CASES, CONTENTS, LEAVING_CARTON, STAYING_CARTON
from support.runs import run_sites
from support.sites import rfinfer

STORED = Path(__file__).parents[2] / "formats" / "v1"
SAVEPOINT = STORED / "savepoint-process"


def with_contents(*cases):
    return {tag_id for case in cases for tag_id in (case, *CONTENTS[case])}


def migrated(source, out, *arguments):
    rfinfer("migrate", source, "--out", out, *arguments)
    return set(gather([out], "dc-2").departures["tag_id"].to_pylist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("choice", "cases"),
    [([], CASES[2:]), (["--all"], CASES), (["--tag", STAYING_CARTON.lower(), "--tag", LEAVING_CARTON], CASES[::2])],
    ids=["left", "all", "listed"],
)
def test_the_chosen_objects_are_taken(flink, tmp_path, choice, cases):
    assert migrated(SAVEPOINT, tmp_path, *choice) == with_contents(*cases)


@pytest.mark.slow
def test_a_clusters_savepoint_needs_no_note_and_one_that_is_cut_is_refused(flink, tmp_path):
    copy = shutil.copytree(SAVEPOINT, tmp_path / "savepoints" / "one", ignore=shutil.ignore_patterns("*.json"))
    assert migrated(copy.parent, tmp_path / "moved") == with_contents(*CASES[2:])
    assert "only 'dc-1'" in rfinfer("migrate", copy, "--site", "dc-9", "--out", tmp_path, status=2).stderr
    (copy / "_metadata").write_bytes((copy / "_metadata").read_bytes()[:-200])
    assert "copy the whole folder again" in rfinfer("migrate", copy, "--out", tmp_path, status=2).stderr


@pytest.mark.slow
def test_reads_that_still_wait_for_the_router_count(flink, tmp_path):
    site = formats.first_half(tmp_path / "dc-1")
    last = f"{formats.START.date()}T03:02:2"
    with (site / "reads.csv").open("a") as reads:
        reads.writelines(f"{last}{n}Z,{tag},exit\n" for n in range(10) for tag in with_contents(STAYING_CARTON))
    run_sites(tmp_path / "out", site, settings={"groups": 3}, savepoint_to=tmp_path / "saved", parallelism=2)
    assert migrated(tmp_path / "saved", tmp_path / "moved") == with_contents(STAYING_CARTON, *CASES[2:])
    assert CONTENTS[STAYING_CARTON][0] in gather([tmp_path / "moved"], "dc-2").matches["tag_id"].to_pylist()


def test_a_list_in_a_file_picks_from_a_handoff_folder_and_can_be_addressed(tmp_path):
    (tmp_path / "list.csv").write_text(f"tag_id\r\n{LEAVING_CARTON}\r\n\r\n", encoding="utf-16")
    taken = migrated(STORED / "handoff", tmp_path / "moved", "--tags", tmp_path / "list.csv", "--to", "dc-7")
    assert taken == with_contents(LEAVING_CARTON)
    assert [handoff.destination for handoff in Folder(tmp_path / "moved").read().handoffs] == ["dc-7"]


def test_user_memory_is_printed_and_what_does_not_fit_is_counted():
    result = rfinfer("migrate", STORED / "handoff", "--user-memory", 32)
    written = list(csv.DictReader(result.stdout.splitlines()))
    assert {row["tag_id"] for row in written} == with_contents(*CASES[2:])
    assert all(from_user_memory(row["tag_id"], bytes.fromhex(row["user_memory"])) for row in written)
    assert "4 objects does not fit" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([STORED / "handoff"], "say where the state goes"),
        ([STORED / "handoff", "--out", "moved", "--all", "--left"], "in one way"),
        ([STORED / "handoff", "--out", "moved", "--tag", "box 7"], "knows nothing of box 7"),
        ([".", "--out", "moved"], "holds no savepoint"),
        (["typo", "--out", "moved"], "does not exist"),
        ([SAVEPOINT, "--out", "moved", "--site", "dc-9"], "holds no site 'dc-9'"),
    ],
)
def test_a_wrong_call_is_explained_and_writes_nothing(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in rfinfer("migrate", *arguments, status=2).stderr
    assert not list(tmp_path.iterdir())
