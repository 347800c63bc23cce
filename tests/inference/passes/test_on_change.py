"""Readers that tell of a tag when it turns up, and not again."""

import pytest

from rfinfer.inference.site import Reader, Site
from support.scenes import Warehouse, case, changes_of, history_of, notices_of, places_of

ROOMS = ["room-1", "room-2", "room-3"]
CART = case("cart")


def ward(reports="on-change"):
    warehouse = Warehouse()
    warehouse.site = Site(readers=tuple(Reader(id=room, role="shelf", reports=reports) for room in ROOMS))
    warehouse.hear(["clock/0"], "room-3", [5000], 1, -60.0)
    return warehouse


def test_a_tag_stays_with_the_strongest_of_its_latest_reports():
    rooms = ward()
    for room, second, rssi in [("room-1", 10, -60.0), ("room-2", 1000, -55.0), ("room-3", 1001, -72.0)]:
        rooms.hear(["pump/0"], room, [second], 1, rssi)
    output = rooms.infer()
    assert history_of(output, "pump/0", "location") == ["room-1", "room-2"]
    assert (len(output.passes), notices_of(output)) == (0, [])


def test_an_item_that_stops_turning_up_with_its_cart_was_left_behind():
    rooms = ward()
    for stop, second in enumerate([10, 800, 1600, 2400, 3200]):
        rooms.hear(CART if stop < 2 else CART[:-1], ROOMS[stop % 3], [second], 1, -60.0)
    output = rooms.infer()
    assert changes_of(output) == [(CART[-1], "cart", "")]
    assert history_of(output, CART[-1], "location")[-1] == "room-2"
    assert places_of(output, CART[1]) == [*ROOMS, *ROOMS[:2]]


@pytest.mark.parametrize(("seconds", "notices"), [([0], [("reports_once", "room-1")]), (range(0, 900, 60), [])])
def test_a_reader_that_never_repeats_a_tag_and_is_not_declared_so_is_noticed_once(seconds, notices):
    rooms = ward(reports="all")
    for number in range(6):
        rooms.hear([f"pump/{number}"], "room-1", [600 * number + second for second in seconds], 1, -60.0)
    assert [notice for notice in notices_of(rooms.infer()) if notice[0] == "reports_once"] == notices
