"""Trackers of several sites, linked by encoded handoffs."""

import gzip

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rfinfer.evaluation.experiments.many_sites import containment_errors
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.handoff import Handoff, decode, encode, merge
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import DEPARTURES, TIME, RoundInput
from rfinfer.inference.tracker import Tracker

ROUND_S = Settings().round_s


class Delivered:
    """A tracker that gets each handoff in the round that `due_ms` says, whatever the time of its departure."""

    def __init__(self, warehouse, deliveries):
        self._tracker, self._deliveries = Tracker(warehouse.site, Settings(), warehouse.catalog), deliveries

    def step(self, until_s, inputs, *, final=False):
        due = [rows for due_ms, rows in self._deliveries if due_ms < until_s * 1000]
        self._deliveries = [(due_ms, rows) for due_ms, rows in self._deliveries if due_ms >= until_s * 1000]
        arrivals = pa.concat_tables([DEPARTURES.empty_table(), *due])
        return self._tracker.step(until_s, RoundInput(inputs.reads, arrivals=arrivals), final=final)


def infer(warehouse, *deliveries):
    return combine(replay(Delivered(warehouse, deliveries), warehouse.reads(), ROUND_S))


def sent(output):
    return merge(map(decode, encode(Handoff("upstream", output.departures)))).departures


def wrong_at_departure(warehouse, output):
    """The share of items whose case is wrong when they leave."""
    stays = warehouse.truth.stays.sort_by("start")
    true = dict(zip(stays["tag_id"].to_pylist(), stays["container"].to_pylist(), strict=True))
    items = set(warehouse.catalog.filter(pc.field("kind") == "item")["tag_id"].to_pylist())
    found = Handoff("", output.departures).containers()
    return sum(found.get(item) != true[item] for item in items) / len(items)


def stale_and_wrong(warehouse, departures):
    """The same items a day earlier, each in another of the cases that left with its own."""
    items = warehouse.catalog.filter(pc.field("kind") == "item")["tag_id"].combine_chunks()
    rows = Handoff("", departures).only(items).departures
    cases = list(dict.fromkeys(candidates[0] for candidates in rows["candidates"].to_pylist()))
    per_pallet = warehouse.scenario.cases_per_pallet
    wrong = {case: cases[n - n % per_pallet + (n + 1) % per_pallet] for n, case in enumerate(cases)}
    day_before = pc.subtract(rows["time"].cast(pa.int64()), 86_400_000).cast(TIME)
    candidates = [[wrong[candidates[0]]] for candidates in rows["candidates"].to_pylist()]
    return pa.table(
        [day_before, rows["tag_id"], candidates, [[0]] * len(rows), rows["through_exit"]], DEPARTURES.names
    ).cast(DEPARTURES)


def chain(**options):
    return simulate(scenario("chain", pallets=3, items_per_case=6, shelves=15, **options)).warehouses


@pytest.fixture(scope="module")
def second_site():
    """A site without a belt, and what the one before hands to it."""
    first, second, _ = chain()
    return second, sent(infer(first))


def test_a_handoff_tells_the_cases_apart_and_without_one_locations_are_still_right(second_site):
    site, handoff = second_site
    alone = infer(site)
    assert wrong_at_departure(site, infer(site, (0, handoff))) == 0
    assert wrong_at_departure(site, alone) > 0.3
    assert score(site.truth, alone.events, alone.changes)["location_error"] <= 0.5


def test_a_handoff_that_comes_again_in_every_round_counts_once(second_site):
    site, handoff = second_site
    start_ms = site.reads()["time"][0].value
    again = [(start_ms + number * ROUND_S * 1000, handoff) for number in range(10)]
    assert infer(site, (0, handoff), *again) == infer(site, (0, handoff))


def test_a_late_handoff_corrects_the_first_guess_and_that_is_no_change(second_site):
    site, handoff = second_site
    output = infer(site, (site.reads()["time"][0].value + 3 * ROUND_S * 1000, handoff))
    assert wrong_at_departure(site, output) == 0
    assert not len(output.changes)


@pytest.mark.parametrize("stale_first", [True, False])
def test_of_two_handoffs_the_later_departure_counts_whichever_comes_first(second_site, stale_first):
    site, handoff = second_site
    first, then = [stale_and_wrong(site, handoff), handoff][:: 1 if stale_first else -1]
    output = infer(site, (0, first), (site.reads()["time"][0].value + 2 * ROUND_S * 1000, then))
    assert wrong_at_departure(site, output) == 0


@pytest.mark.parametrize("every", [5, 1], ids=["some items", "whole cases"])
def test_a_belt_overrules_a_wrong_handoff(every):
    first, second, _ = chain(belts="all")
    wrong = stale_and_wrong(second, sent(infer(first)))
    assert wrong_at_departure(second, infer(second, (0, wrong.take(list(range(0, len(wrong), every)))))) == 0


def test_an_object_that_returns_has_the_case_that_it_was_moved_to_elsewhere():
    # The third warehouse's entry reads stand for a return to the first, where a door cannot tell cases apart.
    first, second, third = chain(belts="all", change_interval_s=120, changes=4, own_shelves=True)
    elsewhere = sent(infer(second, (0, sent(infer(first)))))
    moved = {*second.truth.changes["tag_id"].to_pylist()} - {*third.truth.changes["tag_id"].to_pylist()}
    again = third.reads().filter(pc.field("reader_id").cast(pa.string()) == "entry-1")
    catalog = pa.concat_tables([first.catalog, third.catalog])
    tracker = Tracker(first.site, Settings(), catalog)
    combine(replay(tracker, pa.concat_tables([first.reads(), again]), ROUND_S, arrivals=elsewhere))
    there, back = Handoff("", elsewhere).containers(), Handoff("", tracker.collapse(sorted(moved))).containers()
    assert len(back) >= 3
    assert back == {item: there[item] for item in moved}


def test_on_the_papers_workload_a_handoff_is_a_thousandth_of_the_gzipped_reads(tmp_path):
    """Goods rest as long as in the paper's steady state. The ratio does not depend on how many there are."""
    (site,) = simulate(scenario("stable", pallets=2, shelves=10, shelf_s=19_200, duration_s=24_000)).warehouses
    site.write(tmp_path)
    departures = infer(site).departures
    assert len(departures) >= 210
    handoff_bytes = sum(map(len, encode(Handoff(site.site.name, departures))))
    assert len(gzip.compress((tmp_path / "reads.csv").read_bytes(), compresslevel=6)) >= 1000 * handoff_bytes


def test_ten_warehouses_with_handoffs_are_as_accurate_as_one_that_has_all_the_reads():
    small = {"duration_s": 5400, "pallets": 12, "items_per_case": 6, "shelves": 20, "shelf_s": 700, "transit_s": 300}
    errors = containment_errors(scenario("dag", **small), ["default"])
    assert errors["migration", "default"] <= errors["centralized", "default"] + 0.5
    assert errors["no migration", "default"] > 20
