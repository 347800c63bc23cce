"""Orders of arrival of objects and handoffs. Times are in minutes, and the limit is 100."""

import random

import pytest

from rfinfer.inference.handoff import KEEP_S
from rfinfer.udfs.queries.match_codec import BadMatch, Match, decode, encode, layout_of
from rfinfer.udfs.queries.open_runs import MATCH_KEEP_S, Runs, Track

MS = 60_000
COLUMNS = ["temp"]


def seen(minute, holds=True, confirmed=True, measured=None):
    return "row", minute * MS, "tag", holds, confirmed, (minute if measured is None else measured) * MS, str(minute)


def warm(start, end):
    """Heartbeats with fresh readings, and the cold row that follows them."""
    return [*(seen(minute) for minute in range(start, end, 5)), seen(end, False)]


def leaves(minute, through_exit=True):
    return "depart", minute * MS, "tag", minute * MS, through_exit


def tick(minute):
    return "tick", minute * MS, False


def handoff(minute, left, since=None, alerted=False):
    match = since is not None and Match(since * MS, [] if alerted else [(since * MS, ("far",))], alerted)
    return "handoff", minute * MS, "tag", left * MS, encode(match, layout_of(COLUMNS)).hex() if match else ""


def play(items, limit_ms=100 * MS, **kind):
    """With the state saved and loaded after every item."""
    rows, tracks = [], {}
    for item in items:
        runs = Runs(COLUMNS, limit_ms, **kind)
        runs.tracks = {tag_id: Track.load(saved, COLUMNS) for tag_id, saved in tracks.items()}
        outcome = runs.round([item])
        tracks |= {tag_id: runs.tracks[tag_id].save(runs.layout) for tag_id in outcome.changed & set(runs.tracks)}
        tracks = {tag_id: saved for tag_id, saved in tracks.items() if tag_id in runs.tracks}
        rows += outcome.rows
    return rows, tracks


SCENARIOS = {
    "in time": ([handoff(50, 50, 0), seen(60)], [100]),
    "twice": ([handoff(50, 50, 0), seen(60), tick(110), handoff(120, 50, 0)], [100]),
    "late": ([seen(60), tick(120), handoff(130, 50, 0)], [100]),
    "late, after the run alerted here alone": ([seen(60), tick(170), handoff(180, 50, 0)], [160]),
    "late and already alerted": ([seen(160), handoff(170, 150, 0, alerted=True)], []),
    "late, after a break before the due time": ([seen(60), seen(70, False), seen(80), handoff(90, 50, 0)], [180]),
    "late, after a break past the due time": ([seen(60), seen(110, False), handoff(120, 50, 0)] * 2, [100]),
    "confirmed after it was due": ([seen(0, confirmed=False), tick(150), seen(200)], [100]),
    "never confirmed": ([seen(0, confirmed=False), tick(150), seen(200, False)], []),
    "never": ([seen(60)], [160]),
    "older after newer": ([handoff(50, 50), handoff(51, 20, 0), seen(60)], [160]),
    "departure first, then its match": ([handoff(50, 50), handoff(50, 50, 0), seen(60)], [100]),
    "object never comes": ([handoff(50, 50, 0)], []),
    "due on the way and still exposed": ([handoff(50, 50, 0), seen(200)], [100]),
    "due on the way and safe": ([handoff(50, 50, 0), seen(200, None), tick(205), seen(210, False)], []),
    "due while it is unknown": ([handoff(50, 50, 0), seen(60, None)], []),
    "left before it was due": ([seen(0), leaves(99)], []),
    "back from nowhere": ([seen(0), leaves(20), seen(40)], [100]),
    "back after alerting": ([seen(0), leaves(120), seen(140)], [100]),
    "back from a site that ended it": ([seen(0), leaves(20), handoff(60, 60), seen(70)], [170]),
    "back from a site that alerted, heard late": (
        [seen(0), leaves(20), seen(130), tick(135), handoff(136, 120, 0, alerted=True)],
        [],
    ),
    "back, with its first handoff repeated": (
        [handoff(50, 50, 0), seen(60, False), leaves(70), handoff(75, 50, 0), seen(80)],
        [180],
    ),
}


@pytest.mark.parametrize(("items", "due"), SCENARIOS.values(), ids=SCENARIOS)
def test_a_run_comes_due_once_or_not_at_all(items, due):
    rows, _ = play([*items, tick(500), tick(600)])
    assert [row.time_ms / MS for row in rows if row.phase == "due"] == due


def dying(at):
    """A sensor's last reading holds for an hour."""
    return [
        *warm(0, at + 5)[:-1],
        *(seen(minute, measured=at) for minute in range(at + 5, at + 65, 5)),
        seen(at + 65, None),
    ]


TEMPERATURES = {
    "an hour unknown counts": ([*warm(0, 30)[:-1], seen(30, None), *warm(90, 120)], [100]),
    "longer does not, and ends nothing": ([*warm(0, 30)[:-1], seen(30, None), *warm(200, 300)], [270]),
    "unknown, then cold": ([*warm(0, 90)[:-1], seen(90, None), seen(120, False)], []),
    "two short crossings": ([seen(0), seen(1, None), tick(300), seen(400), seen(401, None)], []),
    "the sensor dies": (dying(60), []),
    "the sensor comes back": ([*dying(60), *warm(300, 400)], [340]),
    "an hourly sensor": ([seen(minute, measured=minute // 60 * 60) for minute in range(0, 150, 5)], [100]),
    "a short trip": ([handoff(50, 50, 0), *warm(105, 120)], [100]),
    "a long trip": ([handoff(50, 50, 0), *warm(200, 300)], [250]),
    "a long trip, heard of late": ([*warm(200, 260)[:-1], handoff(258, 50, 0), seen(260, False)], [250]),
}
TOTALS = {
    "excursions add up": ([*warm(0, 60), *warm(70, 130), *warm(140, 150)], [110], [120, 130]),
    "the budget is only reached": ([*warm(0, 60), *warm(70, 110)], [], []),
    "over two stays": ([*warm(0, 60), leaves(65), seen(70, False), *warm(80, 140)], [120], [120]),
    "with a trip in the middle of one": ([handoff(50, 50, 0), *warm(70, 120)], [100], [120]),
    "cold on arrival": ([handoff(50, 50, 0), seen(60, False), *warm(70, 130)], [120], [110]),
    "heard of late": ([seen(60, False), *warm(70, 110), handoff(112, 50, 0), *warm(120, 140)], [130], [110]),
    "a site between kept no total": ([handoff(50, 50, 0), handoff(90, 90), *warm(200, 260)], [250], [110]),
    "a hundred excursions": ([row for n in range(101) for row in warm(4 * n, 4 * n + 1)], [400], [101]),
}


@pytest.mark.parametrize(("items", "due"), TEMPERATURES.values(), ids=TEMPERATURES)
def test_unmeasured_time_is_neither_warm_nor_cold(items, due):
    rows, _ = play([*items, tick(900)], reads_temp=True)
    assert [row.time_ms / MS for row in rows if row.phase == "due"] == due


@pytest.mark.parametrize(("items", "due", "totals"), TOTALS.values(), ids=TOTALS)
def test_a_total_comes_due_once_and_counts_on(items, due, totals):
    rows, _ = play([*items, tick(900)], reads_temp=True, in_total=True)
    assert [row.time_ms / MS for row in rows if row.phase == "due"] == due
    assert [row.counted_ms / MS for row in rows if row.phase == "end"] == totals


def test_an_object_that_falls_silent_is_handed_over_as_it_was_and_stays_watched():
    runs = Runs(COLUMNS, 100 * MS, reads_temp=True)
    [(left_ms, _, state)] = runs.round(
        [seen(0), seen(5), seen(10), ("fall_silent", 12 * MS, "tag", 2 * MS)]
    ).handed_over
    assert (left_ms, decode(state, COLUMNS).until_ms, len(decode(state, COLUMNS).rows)) == (2 * MS, 2 * MS, 1)
    assert [row.time_ms / MS for row in runs.round(warm(15, 120)).rows if row.phase == "due"] == [100]


def test_a_run_shows_nothing_before_it_is_due_and_then_its_rows_and_its_end():
    items = [handoff(50, 50, 0), seen(60), seen(90), tick(100)]
    assert play(items)[0] == []
    rows, _ = play([*items, seen(110), seen(120, False)])
    assert [(row.phase, row.cells[0], row.replayed, row.since_ms) for row in rows] == [
        ("start", "far", True, 0),
        ("during", "60", False, 0),
        ("during", "90", False, 0),
        ("due", "90", False, 0),
        ("end", "120", False, 0),
    ]


def test_without_a_limit_rows_flow_at_once_and_a_late_handoff_starts_the_run_again():
    rows, _ = play([seen(60), handoff(65, 50, 0), seen(70), leaves(80)], limit_ms=None)
    assert [(row.phase, row.time_ms / MS) for row in rows] == [
        *[("start", 60), ("left", 65)],
        *[("start", 0), ("during", 60), ("during", 70), ("left", 80)],
    ]


@pytest.mark.parametrize(("holds", "keep_s"), [(False, KEEP_S), (True, MATCH_KEEP_S)])
def test_nothing_is_left_of_an_object_long_after_it_departed(holds, keep_s):
    items = [seen(0, holds), leaves(10), tick(10 + keep_s // 60)]
    assert play(items)[1]
    assert not play([*items, tick(11 + keep_s // 60)])[1]


@pytest.mark.parametrize(("limit_days", "most_bytes"), [(0.25, 150), (60, 12_000), (None, 12_000)])
def test_thirty_days_of_exposure_leave_little_state(limit_days, most_bytes):
    runs = Runs(COLUMNS, limit_days and int(limit_days * 1440 * MS))
    outcome = runs.round(seen(minute) for minute in range(0, 30 * 1440, 5))
    assert len(outcome.rows) <= 300
    assert len(runs.tracks["tag"].save(runs.layout)) <= most_bytes


def test_a_match_survives_its_bytes():
    match = Match(5, [(5, ("1.5", None)), (9, ("1.5", "é")), (13, ("1.5", "é"))], False, 20, 7, ((9, 2),))
    assert decode(encode(match, layout_of("ab")), "ab") == match


def test_matches_of_version_one_stay_readable():
    stored = bytes.fromhex("0100") + layout_of(COLUMNS).to_bytes(4, "little") + (7).to_bytes(8, "little")
    assert decode(stored + b'[[0,3],[["1.5",2]]]', COLUMNS) == Match(7, [(7, ("1.5",)), (10, ("1.5",))])


def test_foreign_bytes_give_a_sound_match_or_their_cause():
    sound = encode(Match(5, [(5, ("1.5",)), (9, ("1.5",))], until_ms=9), layout_of(COLUMNS))
    bodies = [
        b"[" * 9999,
        b'[[0,0],[[0,99999999999]],[["a",1]]]',
        b"[[0,0],[0],[1]]",
        b'[[0,0],[0],["\\ud800"]]',
        b"[[0,0],[-1],[null]]",
        b"[[0,0,5],[0],[null]]",
        b'[["a",0],[0],[null]]',
        b"{}",
    ]
    for data in [b"\x03" + sound[1:], sound[:5], *(sound[:14] + body for body in bodies)]:
        with pytest.raises(BadMatch):
            decode(data, COLUMNS)
    with pytest.raises(BadMatch, match="other columns"):
        decode(sound, ["location"])
    chance = random.Random(1)
    for _ in range(2000):
        data = bytearray(sound)
        data[chance.randrange(len(data))] = chance.randrange(256)
        rows, _ = play([("handoff", 10, "tag", 10, data.hex()), seen(1), tick(500)])
        assert all(isinstance(row.cells[0], str) for row in rows)
