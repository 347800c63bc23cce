"""What the live job's rounds tell adds up, in the server's database, to the stock.csv of a run on the same reads."""

from contextlib import closing
from random import Random

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rfinfer.connectors.frames import Frame, end_of_input
from rfinfer.connectors.kafka import rounds
from rfinfer.connectors.kafka.topics import MAX_MESSAGE_BYTES
from rfinfer.connectors.output.stock import STOCK_FILE, stock_rows
from rfinfer.console.serve.answers import SiteAnswers
from rfinfer.console.serve.database import Database
from rfinfer.console.serve.sources.from_topics import take_round
from rfinfer.console.serve.sources.writing import SiteWriter, enrol
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.method import replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import CATALOG, ELSEWHERE, READS, STOCK
from rfinfer.inference.tracker import Tracker
from rfinfer.udfs.tracking.track_group import TrackGroup
from support.keyed import Harness
from support.outputs import table

SETTINGS = Settings(round_s=120)


@pytest.fixture
def copy(tmp_path):
    """Takes frames through the messages of `rounds`, and gives the stock that follows."""
    with closing(Database(tmp_path, "test")) as database, database.writing() as connection:
        enrol(connection, {"dc-1": "1", "dc-2": "2"})
        writers = {"dc-1": SiteWriter(connection, 0), "dc-2": SiteWriter(connection, 1)}
        writers["dc-1"].finish()
        connection.commit()

        def taking(*frames):
            for frame in frames:
                for piece in rounds.pieces(frame):
                    take_round(writers[frame.site], rounds.frame_of(piece), several_sites=True)
            connection.commit()
            with database.reading() as reader:
                return SiteAnswers(reader, "dc-1").table(STOCK_FILE, "SELECT * FROM stock WHERE site = :site")

        yield taking


@pytest.mark.parametrize("has_catalog", [True, False])
def test_after_every_round_and_at_the_end_across_a_restart(copy, has_catalog):
    (warehouse,) = simulate(scenario("lab-t5", duration_s=1800)).warehouses
    catalog, reads = warehouse.catalog if has_catalog else CATALOG.empty_table(), warehouse.reads()
    stray = pa.Table.from_pylist([reads.slice(500, 1).to_pylist()[0] | {"tag_id": "corrupt"}], READS)
    reads = pa.concat_tables([reads, stray]).sort_by("time")
    first_ms, last_ms = (end.value for end in pc.min_max(reads["time"]).values())
    function = TrackGroup(warehouse.site, SETTINGS, tells_stock=True)
    harness, tracker = Harness(function), Tracker(warehouse.site, SETTINGS, catalog)
    harness.send(Frame("dc-1", first_ms, {"catalog": catalog}), Frame("dc-1", 0, {"reads": reads}))
    harness.send(end_of_input("dc-1", last_ms))

    ended = []
    for number, output in enumerate(replay(tracker, reads, SETTINGS.round_s)):
        found = copy(*harness.advance(min(harness.timers)))
        ended.append(output.stock)
        standing = [tracker.present()] if harness.timers else []
        expected = stock_rows(pa.concat_tables(ended + standing), catalog, ELSEWHERE.empty_table())
        assert found.sort_by("tag_id").to_pylist() == expected.sort_by("tag_id").to_pylist()
        if number == 5:
            harness.restart(function)
    assert len(found) == len(warehouse.catalog)


def test_an_object_that_stays_as_it_is_is_told_once_a_day():
    (warehouse,) = simulate(scenario("lab-t5", duration_s=600)).warehouses
    harness = Harness(TrackGroup(warehouse.site, Settings(round_s=3600), tells_stock=True))
    first_ms = pc.min(warehouse.reads()["time"]).value
    harness.send(Frame("dc-1", first_ms, {"catalog": warehouse.catalog, "reads": warehouse.reads()}))
    frames = harness.advance(first_ms + 30 * 3_600_000)
    told = {
        name: [number for number, frame in enumerate(frames) if name in frame.tables]
        for name in (rounds.STANDING, rounds.WHOLE_CATALOG)
    }
    assert told[rounds.WHOLE_CATALOG] == [0, 24]
    assert [number for number in told[rounds.STANDING] if number > 2] == [24]


def row(last_read_s, zone):
    return table(STOCK, [(last_read_s, "A", "item", "", "", 1.0, zone, last_read_s, "door")])


def test_a_stray_read_of_a_forgotten_object_leaves_it_as_it_was(copy):
    before = copy(Frame("dc-1", 0, {"stock": row(10, "")}))
    assert copy(Frame("dc-1", 0, {rounds.STANDING: row(9000, "hall")}))["zone"].to_pylist() == ["hall"]
    notices = pa.table({"notice": ["read_once"], "subject": ["A"]})
    assert copy(Frame("dc-1", 0, {"notices": notices})) == before


def test_an_object_that_another_site_has_read_since_has_left(copy):
    here, there = Frame("dc-1", 0, {rounds.STANDING: row(10, "hall")}), Frame("dc-2", 0, {"stock": row(20, "yard")})
    assert [copy(frame)["zone"][0].as_py() for frame in (here, there, here)] == ["hall", "", ""]


def test_no_message_is_too_large_for_kafka(copy):
    random = Random(1)
    ids = sorted(random.randbytes(500).hex() for _ in range(4000))
    frame = Frame("dc-1", 0, {rounds.STANDING: table(STOCK, [(0, one, "item", "", "", 1.0, "", 0, "") for one in ids])})
    assert max(map(len, rounds.pieces(frame))) < MAX_MESSAGE_BYTES
    assert sorted(copy(frame)["tag_id"].to_pylist()) == ids
