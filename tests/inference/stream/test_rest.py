"""Rounds without reads, while all goods are out of sight or under readers that report on change."""

import pytest

from rfinfer.evaluation import physical
from rfinfer.inference import tracker
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import RoundInput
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
