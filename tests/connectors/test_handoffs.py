import shutil
from pathlib import Path

import pyarrow as pa
import pytest

from rfinfer.connectors.handoffs import Folder, gather, send
from rfinfer.errors import InputError
from rfinfer.inference.handoff import MAX_BYTES, Handoff, merge, to_user_memory
from rfinfer.inference.site import Site
from support.handoffs import content, departures, matches

LEFT = departures((0, "case", {"": 0}), (0, "item", {"case": 0}), (5, "stray", {"": 0}))
OPEN = matches((0, "item", "q", b"open"))


def tags(received):
    return received.departures["tag_id"].to_pylist()


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "out" / "dc-1" / "handoff")
    send(folder, Site(name="dc-1"), LEFT, OPEN, routes={"case": "dc-2"})
    return folder


def test_a_site_receives_what_was_pushed_to_it_and_nothing_else(folder):
    nobody = pa.array([], pa.string())
    pushed = merge(*folder.receive("dc-2", nobody))
    assert (tags(pushed), pushed.matches) == (["case", "item"], OPEN)
    assert tags(merge(*folder.receive("dc-3", nobody))) == []


def test_an_object_that_arrives_unannounced_is_pulled_even_if_it_was_meant_for_another_site(folder):
    pulled = merge(*folder.receive("dc-3", pa.array(["item", "stray", "never seen"])))
    assert (tags(pulled), pulled.matches) == (["item", "stray"], OPEN)


def test_a_replay_takes_what_was_pushed_and_pulls_only_what_it_reads(folder):
    assert tags(gather([folder.path], "dc-2", pa.array(["other"]))) == ["case", "item"]
    assert tags(gather([folder.path], "dc-3", pa.array(["stray"]))) == ["stray"]
    assert tags(gather([folder.path], "dc-3")) == ["case", "item", "stray"]


def test_the_output_of_a_site_or_a_run_stands_for_its_handoffs(folder):
    (folder.path.parent / "events.csv").write_text("time\n")
    for path in (folder.path.parent, folder.path.parent.parent):
        received = gather([path], "dc-2")
        assert (content(received), received.set_aside) == (content(Handoff("", LEFT, OPEN)), ())


def test_sending_again_and_copies_count_once(folder):
    files = sorted(folder.path.iterdir())
    send(folder, Site(name="dc-1"), LEFT, OPEN, routes={"case": "dc-2"})
    assert sorted(folder.path.iterdir()) == files
    for file in files:
        shutil.copy(file, file.with_name(f"{file.name} (copy)"))
    assert gather([folder.path], "dc-2").counts == {"departures": 3, "open_matches": 1, "duplicates": 3, "set_aside": 0}


def test_bad_files_are_set_aside_with_their_cause_and_the_rest_is_used(folder):
    good = next(folder.path.iterdir()).read_bytes()
    bad = {
        "cut short": good[:-5],
        "damaged": good[:20] + bytes([good[20] ^ 1]) + good[21:],
        "newer version": good[:4] + b"\x09" + good[5:],
        "not a handoff": b"\x80\x04N.",
        "oversized": good + bytes(MAX_BYTES),
    }
    for cause, data in bad.items():
        (folder.path / f"{cause}.handoff").write_bytes(data)
    (folder.path / ".still-being-written").write_bytes(good[:9])
    received = gather([folder.path], "dc-2")
    assert tags(received) == ["case", "item", "stray"]
    assert received.counts["set_aside"] == len(bad)
    assert all(cause.startswith(Path(file).stem) for file, cause in received.set_aside)


def test_reads_bring_in_user_memory():
    memories = to_user_memory(Handoff("dc-1", LEFT, OPEN), 64).to_pylist()
    memories += [{**memories[0], "tag_id": "clone"}, {"tag_id": "foreign", "user_memory": b"lot 17"}]
    received = gather([], "dc-2", memories=pa.Table.from_pylist(memories))
    assert content(received) == content(Handoff("", LEFT, OPEN))
    assert [origin for origin, _ in received.set_aside] == ["user memory of clone"]


def test_a_site_that_nothing_left_has_an_empty_folder_but_a_missing_one_is_a_wrong_call(tmp_path):
    send(Folder(tmp_path / "handoff"), Site(name="../dc"), LEFT[:0], OPEN[:0])
    assert set(gather([tmp_path / "handoff"], "dc-2").counts.values()) == {0}
    with pytest.raises(InputError, match="typo: no such folder"):
        gather([tmp_path / "typo"], "dc-2")
