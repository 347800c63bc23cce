"""Stored goods leave the rounds, and come back as they were."""

from dataclasses import fields

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rfinfer.evaluation import physical
from rfinfer.evaluation.metrics import score
from rfinfer.inference import state
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.stream import dormancy
from rfinfer.inference.tables import CATALOG, ELSEWHERE, RoundInput
from rfinfer.inference.tracker import Tracker

HOUR_S = 3600


@pytest.fixture(scope="module")
def dock():
    return physical.simulate(physical.scenario("dock", pallets=8, cases_per_pallet=6, items_per_case=3))


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (dormancy, state):
        monkeypatch.setattr(module, "DORMANT_BLOCK", 50)


class Restarted:
    """Loads its tracker anew after every round."""

    def __init__(self, trace, **settings):
        self.trace, self.settings, self.parts, self.most_blocks = trace, Settings(**settings), {}, 0
        self.tracker = Tracker(trace.site, self.settings, trace.catalog)

    def step(self, until_s, inputs, *, final=False):
        output = self.tracker.step(until_s, inputs, final=final)
        self.saved, self.due_s = self.tracker.save(), self.tracker.due_s
        self.parts = {name: part for name, part in (self.parts | self.saved).items() if part is not None}
        self.most_blocks = max(self.most_blocks, sum(name.startswith("dormant/") for name in self.parts))
        self.tracker = Tracker.load(self.trace.site, self.settings, self.parts, self.trace.catalog)
        return output


def stored(trace, **settings):
    """A tracker three hours after the deliveries, and that time."""
    times_s = trace.reads()["time"].cast(pa.int64()).to_numpy() // 1000
    first_s, reads = times_s[0] // 300 * 300, trace.reads()
    method = Restarted(trace, **settings)
    for until_s in range(first_s + 300, first_s + 4 * HOUR_S, 300):
        method.step(until_s, RoundInput(reads.filter((until_s - 300 <= times_s) & (times_s < until_s))))
    return method, until_s


def in_order(output):
    tables = {part.name: getattr(output, part.name) for part in fields(output)}
    return {name: one.sort_by([(key, "ascending") for key in one.column_names[:2]]) for name, one in tables.items()}


def test_goods_that_were_dormant_are_shipped_as_well_as_those_that_were_not(request):
    # Without items, which doors alone cannot give to their cases.
    dock = physical.simulate(physical.scenario("dock"))
    awake = combine(replay(Tracker(dock.site, Settings(), dock.catalog), dock.reads(), 300))
    request.getfixturevalue("small_blocks")
    method = Restarted(dock)
    woken = combine(replay(method, dock.reads(), 300))
    assert method.most_blocks > 2
    assert woken == combine(replay(Tracker(dock.site, Settings(), dock.catalog), dock.reads(), 300))
    silences = (in_order(one)["silences"].select(["time", "tag_id", "zone", "silent_s"]) for one in (awake, woken))
    assert next(silences) == next(silences)
    expected, found = (score(dock.truth, one.events, one.changes, passes=one.passes) for one in (awake, woken))
    for name in ("pass_f", "load_error", "sure_but_wrong"):
        assert found[name] == pytest.approx(expected[name], abs=0.5)


def test_they_are_listed_handed_off_and_written_off_like_any_others(dock, request):
    def history():
        method, until_s = stored(dock, retention_s=10 * HOUR_S)
        tracker, parts = method.tracker, method.parts
        present, held = tracker.present(), tracker.tags_held
        copy = Tracker.load(dock.site, method.settings, parts, dock.catalog)
        containers = pc.list_element(copy.collapse().sort_by("tag_id")["candidates"], 0)
        ended = Tracker.load(dock.site, method.settings, parts).step(until_s + 300, RoundInput(), final=True)
        outputs = []
        while (until_s := tracker.due_s) is not None:
            outputs.append(tracker.step(until_s, RoundInput()))
        return method.most_blocks, (present, held, containers, in_order(ended), in_order(combine(outputs)))

    blocks, expected = history()
    request.getfixturevalue("small_blocks")
    more_blocks, found = history()
    assert (blocks, more_blocks > 2, len(expected[0]) > 150) == (0, True, True)
    assert found == expected


@pytest.mark.usefixtures("small_blocks")
def test_news_of_a_dormant_object_reaches_it(dock):
    method, until_s = stored(dock)
    assert len(method.tracker.present(dormant=False)) < 50
    gone, renamed = method.tracker.present().filter(pc.field("kind") == "item")["tag_id"].to_pylist()[::100][:2]
    news = RoundInput(
        elsewhere=pa.Table.from_pylist([{"time": until_s * 1000, "tag_id": gone}], ELSEWHERE),
        catalog=pa.Table.from_pylist([{"tag_id": renamed, "kind": "case", "type": ""}], CATALOG),
    )
    events = method.step(until_s + 300, news).events
    assert events.filter(pc.field("tag_id") == gone)["zone"].to_pylist() == [""]
    assert method.tracker.present().filter(pc.field("tag_id") == renamed)["kind"].to_pylist() == ["case"]
