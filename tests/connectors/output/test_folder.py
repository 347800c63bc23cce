import itertools
import os
import signal
from pathlib import Path

import pytest

from rfinfer.connectors.output import OutputFolder, read_site, site_folders
from rfinfer.errors import InputError
from support.outputs import contents, list_sites, publish, result

SECOND_DAY = [(86_400, "B", "item", "door", "", 1.0)]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_a_failed_run_leaves_nothing(out):
    with pytest.raises(KeyboardInterrupt), OutputFolder(out, ["dc-1"]) as folder:
        folder.write_site(result())
        raise KeyboardInterrupt
    assert not list(out.parent.iterdir())


def test_a_second_run_replaces_the_whole_site(out, tmp_path):
    publish(out, result(alerts={"dropped": result().events}))
    put(out / ".DS_Store")
    publish(out, result(events=SECOND_DAY))
    publish(tmp_path / "a" / "fresh", result(events=SECOND_DAY))
    assert contents(out / "dc-1") == contents(tmp_path / "a" / "fresh" / "dc-1")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "out"]


@pytest.mark.parametrize(
    "name",
    [
        "notes.txt",
        "report.html",
        "photos/a.png",
        "dc-2/events.csv",
        "dc-1/notes.txt",
        "dc-1/site.toml",
        "dc-1/alerts/mine.csv",
        "dc-1/handoff/more/mine",
    ],
)
def test_a_users_file_or_edit_is_refused_before_the_job(out, name):
    publish(out, result())
    put(out / name)
    before = contents(out.parent)
    with pytest.raises(InputError, match="Nothing was overwritten"), OutputFolder(out, ["dc-1"]):
        pytest.fail("the job would have started")
    assert contents(out.parent) == before


def test_a_file_that_appears_during_the_job_is_kept_and_so_are_the_results(out):
    with pytest.raises(InputError, match="results are in") as refusal, OutputFolder(out, ["dc-1"]) as folder:
        folder.write_site(result())
        put(out / "dc-1" / "notes.txt")
        folder.commit(list_sites)
    assert contents(out) == {"dc-1/notes.txt": b"mine"}
    assert len(read_site(Path(refusal.value.cause.rpartition(" in ")[2])).events) == 1


@pytest.mark.parametrize(("name", "cause"), [("file", "is a file"), ("file/out", "cannot be written")])
def test_a_file_is_no_output_folder(tmp_path, name, cause):
    put(tmp_path / "file")
    with pytest.raises(InputError, match=cause):
        publish(tmp_path / name, result())


def test_two_sites_cannot_share_a_folder(out):
    with pytest.raises(InputError, match="two sites are named"):
        publish(out, result("dc"), result("DC"))


def test_a_site_name_cannot_leave_the_folder(out):
    publish(out, result("../up"))
    assert list(out.parent.iterdir()) == [out]
    assert read_site(out).name == "../up"


def test_the_upstream_site_in_the_same_folder_stays_and_is_reported(out):
    publish(out, result("A"))
    before = contents(out / "A")
    folder = publish(out, result("B"), inputs=[out / "A" / "handoff"])
    assert contents(out / "A") == before
    assert folder.report_path.read_text().endswith("A B")


def test_a_run_cannot_replace_its_own_input(out):
    publish(out, result("A"))
    with pytest.raises(InputError, match="is an input"):
        publish(out, result("A"), inputs=[out / "A" / "handoff"])


@pytest.mark.parametrize("place", ["savepoints", "state/kept/here", "dc-1/savepoints", "."])
def test_savepoints_under_the_folder_outlive_every_run(out, place):
    with OutputFolder(out, ["dc-1"], savepoints=[out / place]) as folder:
        put(out / place / "savepoint-1" / "_metadata", "state")
        folder.write_site(result())
        folder.commit(list_sites)
    publish(out, result(), savepoints=[None, out / place / "savepoint-1"], continues=True)
    publish(out, result())
    assert contents(out / place / "savepoint-1") == {"_metadata": b"state"}


def test_a_run_that_continues_keeps_the_earlier_runs_files(out):
    publish(out, result())
    first = (out / "dc-1" / "events.csv").read_bytes()
    publish(out, result(events=SECOND_DAY), continues=True)
    publish(out, result(events=[]), continues=True)
    files = contents(out / "dc-1")
    assert files["earlier/1/events.csv"] == first
    assert files["earlier/1/handoff/state"] == b"dc-1"
    assert b"2026-03-03" in files["earlier/2/events.csv"]
    assert site_folders(out) == [out / "dc-1"]


def test_the_working_directory_and_a_link_are_written_in_place(out, monkeypatch):
    out.mkdir()
    (out.parent / "link").symlink_to(out)
    monkeypatch.chdir(out)
    publish(Path(), result("A"))
    publish(out.parent / "link", result("B"))
    assert sorted(path.name for path in Path().iterdir()) == ["A", "B", "report.html"]


def test_two_runs_at_once_do_not_disturb_each_other(out):
    with OutputFolder(out, ["A"]) as folder:
        folder.write_site(result("A"))
        publish(out, result("B"))
        folder.commit(list_sites)
    assert [path.name for path in site_folders(out)] == ["A", "B"]


def killed_at_rename(number, out, results):
    """Publish in a child that is killed just before its rename of this number. False if it had fewer."""
    if child := os.fork():
        return os.WIFSIGNALED(os.waitpid(child, 0)[1])
    rename, calls = os.rename, itertools.count()
    os.rename = lambda *paths: os.kill(os.getpid(), signal.SIGKILL) if next(calls) == number else rename(*paths)
    try:
        with OutputFolder(out, list(results)) as folder:
            # No Arrow here: its threads do not survive a fork.
            for name, files in results.items():
                for file, data in files.items():
                    (folder.handoff_dir(name).parent / file).write_bytes(data)
            folder.commit(list_sites)
    finally:
        os._exit(0)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("exists", [False, True])
def test_a_kill_at_any_rename_never_mixes_runs_and_the_next_run_recovers(tmp_path, exists):
    new = {name: {"events.csv": b"new", "summary.json": b"{}"} for name in "AB"}
    for number in itertools.count():
        out = tmp_path / str(number) / "out"
        if exists:
            publish(out, result("A"), result("B"))
        old = contents(out)
        killed = killed_at_rename(number, out, new)
        ages = [path.read_bytes() == b"new" for path in out.glob("*/events.csv")]
        assert len(set(ages)) <= 1
        assert len(ages) == 2 or not (out / "report.html").exists()
        with OutputFolder(out, ["A"]):
            pass
        after = contents(out)
        assert after == old or (after["A/events.csv"] == after["B/events.csv"] == b"new" and "report.html" in after)
        assert {path.name for path in out.parent.iterdir()} <= {"out"}
        if not killed:
            break
    assert number == (7 if exists else 1)
