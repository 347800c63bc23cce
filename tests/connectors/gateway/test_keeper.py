import asyncio
import json
import os
import sqlite3
from contextlib import ExitStack, closing, contextmanager

import pytest

from rfinfer.connectors import frames
from rfinfer.connectors.gateway.intake import Intake, Unavailable
from rfinfer.connectors.gateway.items import Delivery
from rfinfer.connectors.gateway.keeper import Keeper, Setup
from rfinfer.connectors.gateway.storage.recording import Recording
from rfinfer.connectors.gateway.storage.spool import Spool
from rfinfer.connectors.input import InputOptions
from rfinfer.errors import InputError
from rfinfer.inference.site import Site

NOW = 1_772_615_700_000
HEADER = "time,tag_id,reader_id,rssi\n"


def delivery(*tags, posted=True):
    return Delivery("dock", [json.dumps([{"time": NOW, "tag_id": tag} for tag in tags]).encode()], posted=posted)


def lines(*tags):
    return HEADER + "".join(f"2026-03-04T09:15:00.000Z,{tag},dock,\n" for tag in tags)


@contextmanager
def opened(folder, limit_bytes=10**6):
    with ExitStack() as stack:
        spool = stack.enter_context(closing(Spool(folder / "spool", "rfinfer.s.reads", limit_bytes)))
        recording = stack.enter_context(closing(Recording(folder / "reads.csv")))
        yield Keeper(Setup(Site(name="s"), InputOptions()), spool, recording), spool


def keep(keeper, *tags):
    keeper.prepare([delivery(*tags)], NOW)
    keeper.write()


def spooled(spool, table="reads", column="tag_id"):
    found = [frames.decode(entry.frame) for entry in spool.oldest(10**9)[1] if entry.frame]
    return [cell for frame in found for cell in frame.table(table)[column].to_pylist()]


@pytest.mark.parametrize("missing", [0, 1, 40, 66])
def test_a_crash_between_the_two_writes_leaves_both_with_the_same_reads(tmp_path, missing):
    with opened(tmp_path) as (keeper, _):
        keep(keeper, "A")
        keep(keeper, "B", "C")
    os.truncate(tmp_path / "reads.csv", len(lines("A", "B", "C")) - missing)
    with opened(tmp_path) as (keeper, spool):
        keep(keeper, "D")
        assert spooled(spool) == ["A", "B", "C", "D"]
    assert (tmp_path / "reads.csv").read_text() == lines("A", "B", "C", "D")


def test_half_a_line_is_set_aside_and_the_recording_goes_on(tmp_path):
    (tmp_path / "reads.csv").write_text(lines("A", "B")[:-4])
    with opened(tmp_path) as (keeper, _):
        keep(keeper, "C")
    assert (tmp_path / "reads.csv").read_text() == lines("A", "C")
    assert "B,do" in (tmp_path / "reads.csv.rejected").read_text()


def test_a_recording_that_is_emptied_starts_again_with_its_header(tmp_path):
    with opened(tmp_path) as (keeper, _):
        keep(keeper, "A")
        os.truncate(tmp_path / "reads.csv", 0)
        keep(keeper, "B")
    assert (tmp_path / "reads.csv").read_text() == lines("B")


def test_another_file_is_never_touched(tmp_path):
    (tmp_path / "reads.csv").write_text("my notes")
    with pytest.raises(InputError, match="no recording to continue"):
        Recording(tmp_path / "reads.csv")
    assert (tmp_path / "reads.csv").read_text() == "my notes"


def test_a_spool_or_a_recording_is_for_one_gateway_one_site_and_no_later_release(tmp_path):
    with opened(tmp_path):
        with pytest.raises(InputError, match="another gateway is using it"):
            Spool(tmp_path / "spool", "rfinfer.s.reads", 1)
        with pytest.raises(InputError, match="another gateway is recording"):
            Recording(tmp_path / "reads.csv")
    with pytest.raises(InputError, match=r"this is the spool of rfinfer\.s\.reads"):
        Spool(tmp_path / "spool", "rfinfer.other.reads", 1)
    with closing(sqlite3.connect(tmp_path / "spool" / "spool.db")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="upgrade rfinfer"):
        Spool(tmp_path / "spool", "rfinfer.s.reads", 1)


def test_a_full_spool_refuses_posts_holds_streams_back_and_takes_both_once_it_has_room(tmp_path):
    async def story(keeper, spool):
        intake = Intake(keeper)
        running = asyncio.create_task(intake.run())
        await intake.put([delivery("A")])
        with pytest.raises(Unavailable, match="limit of 100 bytes"):
            await intake.put([delivery("B")])
        streamed = asyncio.create_task(intake.put([delivery("C", posted=False)]))
        while "spool_full" not in spooled(spool, "notices", "notice"):
            await asyncio.sleep(0.01)
        assert (streamed.done(), spooled(spool)) == (False, ["A"])
        spool.drop(*spool.oldest(10**9))
        await streamed
        assert (spooled(spool), spooled(spool, "notices", "notice")) == (["C"], ["spool_free"])
        intake.close()
        await running

    with opened(tmp_path, limit_bytes=100) as parts:
        asyncio.run(story(*parts))


def test_a_full_disk_refuses_the_post_and_leaves_no_half_line(tmp_path, monkeypatch):
    write = os.write

    def full(file, data):
        write(file, data[:5])
        raise OSError(28, "No space left on device")

    async def story(keeper, spool):
        intake = Intake(keeper)
        running = asyncio.create_task(intake.run())
        with monkeypatch.context() as patch, pytest.raises(Unavailable, match="No space left on device"):
            patch.setattr(os, "write", full)
            await intake.put([delivery("A")])
        assert (tmp_path / "reads.csv").read_text() == HEADER
        await intake.put([delivery("B", posted=False)])
        assert spooled(spool) == ["A", "B"]
        intake.close()
        await running

    with opened(tmp_path) as parts:
        asyncio.run(story(*parts))
    assert (tmp_path / "reads.csv").read_text() == lines("A", "B")
