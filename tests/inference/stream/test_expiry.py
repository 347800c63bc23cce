"""Goods out of sight at a site with doors."""

import pyarrow as pa

from rfinfer.inference.method import combine
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Door, Reader, Site
from rfinfer.inference.tables import ELSEWHERE, READS, RoundInput
from rfinfer.inference.tracker import Tracker
from rfinfer.udfs.queries.rows import rows_of, table_of

HOUR = 3600
START_S = 1_772_409_600
SITE = Site(
    name="dc",
    readers=(
        *(Reader(id=role, role=role, period=1) for role in ("entry", "door", "exit")),
        Reader(id="shelf", role="shelf", period=60),
    ),
    doors=(Door(location="door", inside="store", outside="dc"),),
)


def crossing(tag_id, reader, at_s):
    return [(second, tag_id, reader) for second in range(at_s, at_s + 6)]


def resting(tag_id, start_s, end_s):
    return [(second, tag_id, "shelf") for second in range(start_s, end_s, 60)]


def track(reads, hours, elsewhere=(), **settings):
    """With the state saved and loaded after every round."""
    settings, parts, outputs = Settings(round_s=1800, **settings), {}, []
    for until_s in range(1800, hours * HOUR + 1, 1800):
        own = [((START_S + s) * 1000, *rest, None) for s, *rest in reads if until_s - 1800 <= s < until_s]
        plain = table_of(own, pa.schema([READS[0], ("tag_id", pa.string()), ("reader_id", pa.string()), READS[3]]))
        seen = [((START_S + s) * 1000, tag_id) for s, tag_id in elsewhere if until_s - 1800 <= s < until_s]
        table = pa.table([plain[0], plain[1].dictionary_encode(), plain[2].dictionary_encode(), plain[3]], schema=READS)
        tracker = Tracker.load(SITE, settings, parts)
        inputs = RoundInput(table, elsewhere=table_of(seen, ELSEWHERE))
        outputs.append(tracker.step(START_S + until_s, inputs, final=until_s == hours * HOUR))
        parts = {name: part for name, part in (parts | tracker.save()).items() if part is not None}
    return combine(outputs)


def path(output):
    return list(rows_of(output.events, "location", "zone"))


def stock(output):
    rows = rows_of(output.stock, "tag_id", "zone", "last_location", "last_read")
    return {tag_id: (zone, place, last_ms // 1000 - START_S) for tag_id, zone, place, last_ms in rows}


def test_the_zone_follows_the_doors():
    reads = [*crossing("a", "entry", 60), *crossing("a", "door", 600), *crossing("a", "door", 3 * HOUR)]
    output = track([*reads, *crossing("a", "exit", 3 * HOUR + 600)], 6)
    assert [zone for location, zone in path(output) if not location] == ["dc", "store", "dc", ""]
    assert stock(output) == {"a": ("", "exit", 3 * HOUR + 605)}


def test_a_stored_object_stays_until_the_retention_ends():
    reads = crossing("a", "door", 600)
    assert stock(track(reads, 4)) == {"a": ("store", "door", 605)}
    output = track(reads, 4, retention_s=2 * HOUR)
    assert (path(output)[-2:], stock(output)) == ([("", "store"), ("", "")], {"a": ("", "door", 605)})


def test_an_object_has_left_once_another_site_reads_it_and_not_if_that_was_before():
    output = track([*crossing("a", "door", 600), *crossing("b", "door", 900)], 3, [(2 * HOUR, "a"), (100, "b")])
    assert {tag_id: row[0] for tag_id, row in stock(output).items()} == {"a": "", "b": "store"}


def test_a_silence_has_a_row_at_each_step_and_is_audible_only_at_a_shelf():
    output = track([*resting("clock", 0, 4 * HOUR), *resting("lost", 0, HOUR), *crossing("stored", "door", 600)], 4)
    rows = list(rows_of(output.silences, "tag_id", "previous_s", "silent_s", "audible"))
    for tag_id, audible in (("lost", True), ("stored", False)):
        own = [row[1:] for row in rows if row[0] == tag_id]
        assert [previous_s for previous_s, _, _ in own] == [0, *(silent_s for _, silent_s, _ in own[:-1])]
        assert own[-1][1:] == (3 * HOUR, audible)
    assert "clock" not in {row[0] for row in rows}
