"""Rounds without reads, while all goods are out of sight or under readers that report on change."""

import pytest

from rfinfer.evaluation import physical
from rfinfer.inference import tracker
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import RoundInput, RoundOutput
from support.doors import Dock, load
from support.scenes import START_S, Warehouse, case


@pytest.mark.parametrize("settings", [Settings(), Settings(round_s=70, retention_s=7000)])
def test_skipping_rounds_while_goods_are_in_storage_changes_nothing(monkeypatch, settings):
    trace = physical.simulate(physical.scenario("dock", pallets=4, storage_days=0.25))

    def infer():
        return list(replay(tracker.Tracker(trace.site, settings, trace.catalog), trace.reads(), settings.round_s))

    skipping = infer()
    monkeypatch.setattr(tracker, "is_at_rest", lambda *_: False)
    every_round = infer()
    assert len(combine(skipping).silences)
    assert len(skipping) < len(every_round) * 0.8
    assert combine(skipping) == combine(every_round)


def test_short_rounds_cost_nothing_while_they_are_skipped(monkeypatch):
    dock, finished, finish = Dock(), [], tracker.Tracker.finish_round
    dock.through(load("a"), "in-1", 100, "in")
    dock.through(load("a"), "out-1", 86_400, "out")
    monkeypatch.setattr(tracker.Tracker, "finish_round", lambda *a, **k: finished.append(0) or finish(*a, **k))
    settings = Settings(round_s=5)
    found = combine(replay(tracker.Tracker(dock.site, settings, dock.catalog()), dock.reads(), settings.round_s))
    assert set(found.passes["direction"].to_pylist()) == {"in", "out"}
    assert len(finished) < 86_400 / 5 / 50


@pytest.mark.parametrize("settings", [Settings(), Settings(round_s=3600), Settings(round_s=70, retention_s=20_000)])
def test_the_silences_of_many_rounds_at_once_are_those_of_each(settings):
    dock, round_s = Dock(), settings.round_s
    for number, name in enumerate("abc"):
        dock.through(load(name), "in-1", 100 + 1000 * number, "in")
    dock.through(load("b"), "out-1", 5000, "out")
    times_s, end_s = dock.reads()["time"].cast("int64").to_numpy() // 1000, START_S + 3 * 86_400

    def run(skips):
        tracking, outputs, until_s = (
            tracker.Tracker(dock.site, settings, dock.catalog()),
            [],
            START_S - START_S % round_s,
        )
        while (until_s := until_s + round_s) < end_s and (until_s <= times_s.max() or not tracking.idle):
            reads = dock.reads().filter((until_s - round_s <= times_s) & (times_s < until_s))
            outputs.append(tracking.step(until_s, RoundInput(reads)))
            if skips and until_s > times_s.max():
                outputs.append(RoundOutput(silences=tracking.skip_before(end_s)))
                until_s = tracking.until_s
        return len(outputs), combine(outputs)

    (steps, at_once), (rounds, each) = run(skips=True), run(skips=False)
    assert len(set(each.silences["silent_s"].to_pylist())) > 5
    assert steps < rounds / 2
    assert at_once == each


def parts_saved_by_round(site, rounds):
    tracking = tracker.Tracker(site.site, Settings(), site.catalog())
    tracking.step(START_S + 300, RoundInput(site.reads()))
    for number in range(2, rounds):
        tracking.save()
        tracking.step(START_S + 300 * number, RoundInput())
    return set(tracking.save())


def test_a_round_at_rest_stores_only_the_clock():
    dock = Dock()
    dock.through(load("a"), "in-1", 100, "in")
    assert parts_saved_by_round(dock, rounds=12) == {"clock"}


def test_goods_that_a_reader_should_hear_keep_rounds_going():
    warehouse = Warehouse()
    warehouse.bring_in([(case("A"), "shelf-2"), (case("B"), "shelf-5"), (case("C"), "shelf-5")], until=290)
    assert "tags" in parts_saved_by_round(warehouse, rounds=3)
