"""What real readers and tags do, and what is learned of them."""

import pyarrow as pa
import pytest

from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import POSITIONS
from support.scenes import START_S, Warehouse, case, changes_of, history_of, notices_of, places_of, rows_of

A, B, C = case("A", 12), case("B", 12), case("C", 12)


def stocked(until=1800, **options):
    warehouse = Warehouse(**options)
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-5")], until=until)
    warehouse.bring_in([(C, "shelf-5")], start=100, until=until)
    return warehouse


def learned(warehouse):
    return {reader.id: reader for reader in warehouse.tracker.learned_site().readers}


def test_rates_overlaps_and_periods_are_learned():
    warehouse = stocked(read_rate=0.7, overlap=0.3)
    warehouse.infer()
    readers = learned(warehouse)
    assert (readers["shelf-2"].period, readers["belt"].period) == (10, None), "nothing rests on a belt"
    assert readers["shelf-2"].read_rate == pytest.approx(0.7, abs=0.06)
    assert readers["shelf-3"].overlap["shelf-2"] == pytest.approx(0.3, abs=0.06)


def test_reference_tags_calibrate_a_location_that_a_neighbour_hears_better():
    warehouse = Warehouse(read_rate=0.4, overlap=0.8)
    warehouse.site = warehouse.site.model_copy(update={"reference_tags": {"fixed/1": "shelf-1"}})
    warehouse.stay(["fixed/1"], "shelf-1", 0, 3000)
    assert places_of(warehouse.infer(), "fixed/1") == ["shelf-1"]
    assert learned(warehouse)["shelf-2"].overlap["shelf-1"] == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize("overlap", [0.4, 0.0])
def test_an_outage_moves_nothing_and_is_reported(overlap):
    warehouse = stocked(overlap=overlap)
    warehouse.drop(lambda second, _, reader: reader == "shelf-5" and 700 <= second < 1300)
    output = warehouse.infer()
    assert history_of(output, "B/0", "location") == ["entry", "", "belt", "", "shelf-5"]
    assert changes_of(output) == []
    assert notices_of(output) == [("reader_down", "shelf-5"), ("reader_up", "shelf-5")]
    assert [row["time"] for row in rows_of(output.notices)] == pytest.approx([700, 1300], abs=15)


def test_a_whole_site_that_falls_silent_moves_nothing():
    warehouse = stocked()
    warehouse.drop(lambda second, *_: 700 <= second < 1500)
    output = warehouse.infer()
    assert history_of(output, "A/0", "location") == ["entry", "", "belt", "", "shelf-2"]
    assert changes_of(output) == []


def test_an_emptied_shelf_and_a_door_that_is_silent_for_hours_are_no_outage():
    warehouse = stocked(until=7500)
    warehouse.take(A, 900)
    output = warehouse.infer()
    assert history_of(output, "A/0", "location")[-2:] == ["shelf-2", ""]
    assert notices_of(output) == []


def test_a_distant_antenna_that_keeps_hearing_a_case_is_learned_as_overlap():
    warehouse = stocked()
    warehouse.hear(A, "shelf-9", range(604, 1800, 10), 0.4)
    output = warehouse.infer()
    assert places_of(output, "A/0") == ["entry", "belt", "shelf-2"]
    assert changes_of(output) == []
    assert list(learned(warehouse)["shelf-9"].overlap) == ["shelf-2"]


def test_two_tags_with_one_id_do_not_flap_and_are_flagged():
    warehouse = stocked()
    warehouse.stay(["A/0"], "shelf-8", 80, 1800)
    output = warehouse.infer()
    assert len(places_of(output, "A/0")) == 3
    assert notices_of(output) == [("two_places", "A/0")]


def test_a_corrupt_id_is_noted_and_forgotten():
    warehouse = stocked()
    warehouse.rows.append((303, "garbled", "shelf-2", None))
    output = warehouse.infer()
    assert history_of(output, "garbled", "location") == []
    assert notices_of(output) == [("read_once", "garbled")]
    assert warehouse.tracker.tags_held == len(A + B + C)


def test_a_weak_tag_stays_in_its_case():
    warehouse = Warehouse()
    warehouse.gains["A/0"] = 0.1
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-6")], until=3000)
    output = warehouse.infer()
    assert (history_of(output, "A/0", "container"), changes_of(output)) == (["A"], [])


def test_a_weak_loose_tag_does_not_come_and_go():
    warehouse = stocked(overlap=0)
    warehouse.gains["loose/0"] = 0.3
    warehouse.stay(["loose/0"], "shelf-8", 0, 1800)
    warehouse.stay(case("D", 3)[1:], "shelf-8", 0, 1800)
    assert history_of(warehouse.infer(), "loose/0", "location") == ["shelf-8"]


def test_a_reader_that_works_in_bursts_does_not_empty_its_shelf_in_between():
    warehouse = Warehouse()
    warehouse.hear(A, "shelf-2", [second for second in range(900) if second % 12 < 3], 0.8)
    assert history_of(warehouse.infer(), "A", "location") == ["shelf-2"]


def test_signal_strength_tells_apart_antennas_that_hear_everything():
    warehouse = Warehouse()
    for second in range(360):
        for number in range(3):
            rssi = -64 + 7 * (number == second // 120) + warehouse.random.normal(0, 3)
            warehouse.hear(["tag/0"], f"antenna-{number}", [second], 0.95, rssi)
    output = warehouse.infer()
    assert places_of(output, "tag/0") == ["antenna-0", "antenna-1", "antenna-2"]
    assert [row["time"] for row in rows_of(output.events)] == pytest.approx([0, 120, 240], abs=10)


def test_a_photocell_gives_items_to_the_box_that_passed_nearest():
    warehouse = Warehouse()
    warehouse.site = Site(readers=tuple(Reader(id=name, location="tunnel", role="belt") for name in ("eye", "antenna")))
    boxes = [case(f"box{number}", 10) for number in range(6)]
    for number, (box, *items) in enumerate(boxes):
        passing = 20 + 5 * number
        warehouse.hear([box], "eye", [passing, passing + 1], 1.0)
        for offset in range(-3, 7):
            warehouse.hear(items, "antenna", [passing + offset], 0.8, -50.0 - 4 * abs(offset - 1))
    output = warehouse.infer()
    assert all(history_of(output, item, "container") == [box] for box, *items in boxes for item in items)


def test_a_mobile_reader_places_tags_where_it_was_and_they_stay_between_its_visits():
    warehouse, positions = Warehouse(), []
    warehouse.site = Site(readers=(Reader(id="cart", role="mobile"),))
    for stop in range(240):
        positions.append({"time": (START_S + 10 * stop) * 1000, "reader_id": "cart", "location": f"bay-{stop % 80}"})
        for tags, bay in ((A, 3), (B, 40)):
            rate = {0: 0.8, 1: 0.4}.get(abs(stop % 80 - bay), 0)
            warehouse.hear(tags, "cart", range(10 * stop, 10 * stop + 10), rate)
    output = warehouse.infer(positions=pa.Table.from_pylist(positions, POSITIONS))
    assert [history_of(output, tag, "location") for tag in ("A/0", "B/0")] == [["bay-3"], ["bay-40"]]
