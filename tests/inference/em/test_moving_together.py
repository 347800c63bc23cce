"""Containment is shown by moving together, and resting together shows nothing."""

import pytest

from rfinfer.inference.site import Reader, Site
from support.scenes import Warehouse, case, changes_of, history_of, places_of, rows_of

CART = case("cart")


def last_row(output, tag):
    return [row for row in rows_of(output.events) if row["tag_id"] == tag][-1]


@pytest.mark.parametrize("seed", range(3))
def test_hours_beside_a_cart_leave_an_item_unsure_and_one_move_decides(seed):
    ward = Warehouse(overlap=0, seed=seed)
    ward.stay([*CART, "pump/0"], "shelf-2", 0, 7000)
    ward.stay(["pump/0"], "shelf-2", 7000, 8000)
    ward.stay(CART, "shelf-6", 7020, 8000)
    output = ward.infer()
    assert (
        max(row["confidence"] for row in rows_of(output.events) if row["kind"] == "item" and row["time"] < 6000) < 0.8
    )
    assert (last_row(output, "cart/0")["container"], last_row(output, "cart/0")["confidence"] > 0.99) == ("cart", True)
    assert (last_row(output, "pump/0")["container"], places_of(output, "pump/0")) == ("", ["shelf-2"])
    assert changes_of(output) == []


def test_a_bystander_that_was_heard_in_every_interrogation_stays_behind():
    shop = Warehouse()
    shop.site = Site()
    for place, start in (("room-a", 0), ("room-b", 60)):
        shop.hear(["box", "box/0"], place, range(start, start + 5), 1, -49.0)
    shop.hear(["stray/0"], "room-a", range(5), 1, -73.0)
    output = shop.infer()
    assert (last_row(output, "box/0")["container"], places_of(output, "box/0")) == ("box", ["room-a", "room-b"])
    assert places_of(output, "stray/0") == ["room-a"]


@pytest.mark.parametrize("gap_s", [300, 600, 3000])
def test_a_bystander_does_not_cost_a_box_its_item_when_they_are_heard_again_rounds_later(gap_s):
    shop = Warehouse()
    shop.site = Site()
    for place, start in (("room-a", 0), ("room-b", gap_s)):
        shop.hear(["box", "box/0"], place, range(start, start + 5), 1, -49.0)
    shop.hear(["stray/0"], "room-a", range(5), 1, -73.0)
    item, stray = (last_row(shop.infer(), tag) for tag in ("box/0", "stray/0"))
    assert (item["container"], item["location"]) == ("box", "room-b")
    assert stray["location"] != "room-b" or stray["confidence"] < 0.6


def test_a_box_without_a_tag_takes_none_of_the_stock_that_is_scanned_with_it():
    shop, box = Warehouse(), case("box", 10)[1:]
    shop.site = Site()
    for place, start in (("front", 0), ("back", 400)):
        scans = [start + second for second in range(150) if second % 45 < 30]
        shop.hear(box, place, scans, 0.95, -50.0)
        for number in range(100):
            shop.hear([f"{place}/{number}"], place, scans, shop.random.random() ** 3, -85.0 + 20 * shop.random.random())
    last = {row["tag_id"]: row["container"] for row in rows_of(shop.infer().events)}
    assert {tag for tag, container in last.items() if container} == set(box)
    assert len({last[tag] for tag in box}) == 1


def test_an_item_that_was_read_well_and_vanishes_from_a_resting_case_is_removed_when_it_fell_silent():
    store = Warehouse()
    store.site = Site(readers=(Reader(id="shelf", role="shelf", period=60),))
    store.hear(case("C", 4), "shelf", range(0, 4 * 3600, 60), 0.9)
    store.take(["C/3"], 3600)
    output = store.infer()
    assert changes_of(output) == [("C/3", "C", "")]
    assert rows_of(output.changes)[0]["time"] == pytest.approx(3600, abs=130)
    assert history_of(output, "C/3", "location") == ["shelf", ""]


def test_a_lone_item_that_has_never_moved_is_not_surely_in_no_container():
    ward = Warehouse()
    ward.stay(["pump/0"], "shelf-2", 0, 900)
    assert [(row["container"], row["confidence"] < 0.9) for row in rows_of(ward.infer().events)] == [("", True)]
