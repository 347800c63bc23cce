import pytest

from rfinfer.inference.site import Reader, Site
from support.scenes import SHELVES, Warehouse, case, changes_of, history_of, places_of, rows_of

A, B, C = case("A"), case("B"), case("C")


@pytest.fixture
def warehouse():
    warehouse = Warehouse()
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-5"), (C, "shelf-8")])
    return warehouse


def move(warehouse, tags, shelf, start):
    warehouse.take(tags, start)
    warehouse.stay(tags, shelf, start, 1200)


@pytest.mark.parametrize("settings", [{}, {"round_s": 30}, {"history": "full"}, {"model": "paper"}])
def test_the_belt_tells_apart_cases_that_share_a_door_and_a_shelf(settings):
    warehouse = Warehouse()
    warehouse.site = Site(readers=[Reader(id=shelf, period=10) for shelf in SHELVES])
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-2"), (C, "shelf-3")], until=2400)
    output = warehouse.infer(**settings)
    assert {tag: history_of(output, tag, "container") for tag in A[1:] + B[1:]} == {t: [t[0]] for t in A[1:] + B[1:]}
    assert changes_of(output) == []


def test_an_item_that_a_door_missed_passes_it_with_its_case(warehouse):
    warehouse.drop(lambda _, tag, reader: tag == "A/0" and reader == "entry")
    assert places_of(warehouse.infer(), "A/0") == ["entry", "belt", "shelf-2"]


@pytest.mark.parametrize("round_s", [10, 300, 900])
def test_a_move_is_reported_once_with_its_time(warehouse, round_s):
    move(warehouse, ["A/0"], "shelf-5", 590)
    output = warehouse.infer(round_s=round_s)
    assert changes_of(output) == [("A/0", "A", "B")]
    assert rows_of(output.changes)[0]["time"] == pytest.approx(590, abs=20)
    assert places_of(output, "A/0") == ["entry", "belt", "shelf-2", "shelf-5"]


def test_two_moves_within_one_round_are_both_reported_by_it(warehouse):
    move(warehouse, ["A/0"], "shelf-5", 900)
    move(warehouse, ["A/0"], "shelf-8", 1050)
    first, second = rows_of(warehouse.infer().changes)
    assert (first["old_container"], second["new_container"]) == ("A", "C")
    assert [first["time"], second["time"]] == pytest.approx([900, 1050], abs=20)


def test_an_item_that_the_belt_hears_with_the_next_case_has_made_no_change(warehouse):
    warehouse.drop(lambda _, tag, reader: tag == "A/0" and reader == "belt")
    warehouse.hear(["A/0"], "belt", [34, 36], 1)
    output = warehouse.infer()
    assert (changes_of(output), history_of(output, "A/0", "container")[-1]) == ([], "A")


def test_a_removed_item_is_in_no_container_and_at_no_reader(warehouse):
    warehouse.take(["A/0"], 500)
    output = warehouse.infer()
    assert changes_of(output) == [("A/0", "A", "")]
    assert history_of(output, "A/0", "location")[-1] == ""


def test_an_item_put_on_an_empty_shelf_is_loose_there():
    warehouse = Warehouse()
    warehouse.bring_in([(A, "shelf-2")])
    move(warehouse, ["A/0"], "shelf-7", 500)
    output = warehouse.infer()
    assert changes_of(output) == [("A/0", "A", "")]
    assert places_of(output, "A/0")[-1] == "shelf-7"


def test_an_item_that_moves_twice_within_a_round_is_never_loose(warehouse):
    move(warehouse, ["A/0"], "shelf-5", 610)
    move(warehouse, ["A/0"], "shelf-8", 740)
    assert changes_of(warehouse.infer()) == [("A/0", "A", "B"), ("A/0", "B", "C")]


def test_an_item_that_is_carried_back_later_rejoins_its_case(warehouse):
    warehouse.drop(lambda second, tag, _: tag == "A/0" and 320 <= second < 920)
    assert changes_of(warehouse.infer()) == [("A/0", "A", ""), ("A/0", "", "A")]


@pytest.mark.parametrize("count", [4, 8])
def test_items_that_are_repacked_together_each_change(warehouse, count):
    move(warehouse, A[1 : 1 + count], "shelf-5", 700)
    output = warehouse.infer()
    assert sorted(changes_of(output)) == [(tag, "A", "B") for tag in A[1 : 1 + count]]
    assert places_of(output, "A")[-1] == "shelf-2"


def test_the_only_item_of_a_case_does_not_take_the_case_along():
    warehouse = Warehouse()
    warehouse.bring_in([(case("A", 1), "shelf-2"), (B, "shelf-7")])
    move(warehouse, ["A/0"], "shelf-7", 500)
    output = warehouse.infer()
    assert changes_of(output) == [("A/0", "A", "B")]
    assert places_of(output, "A") == ["entry", "belt", "shelf-2"]


def test_on_a_shelf_of_two_cases_the_confidence_is_half_until_they_part():
    warehouse = Warehouse()
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-6"), (C, "shelf-6")], until=2400)
    warehouse.take(["A/0"], 400)
    warehouse.take(B, 1500)
    warehouse.stay(["A/0"], "shelf-6", 400, 1500)
    warehouse.stay([*B, "A/0"], "exit", 1530, 1535)
    output = warehouse.infer()
    rows = [row for row in rows_of(output.events) if row["tag_id"] == "A/0" and row["time"] > 380]
    assert rows[0]["confidence"] == pytest.approx(0.5, abs=0.05)
    assert (rows[-1]["container"], rows[-1]["confidence"]) == ("B", pytest.approx(1, abs=0.01))
    assert len(output.changes) == 1


def test_cases_that_never_part_are_equally_likely():
    warehouse = Warehouse()
    warehouse.stay(A + B + C, "entry", 10, 15)
    warehouse.stay(A + B + C, "shelf-4", 60, 900)
    items = [row for row in rows_of(warehouse.infer().events) if row["kind"] == "item"]
    assert [row["confidence"] for row in items] == [pytest.approx(1 / 3, abs=0.05)] * len(items)


def test_items_carry_a_case_whose_tag_falls_silent(warehouse):
    warehouse.take(["A"], 400)
    move(warehouse, A[1:], "shelf-4", 700)
    output = warehouse.infer()
    assert changes_of(output) == []
    assert places_of(output, "A")[-1] == "shelf-4"


def test_a_case_whose_tag_is_first_read_late_replaces_the_made_up_one(warehouse):
    warehouse.drop(lambda second, tag, _: tag == "A" and (second < 330 or second % 50 > 9))
    output = warehouse.infer()
    made_up, real = history_of(output, "A/0", "container")
    assert (made_up.startswith("untagged-"), real, changes_of(output)) == (True, "A", [])


def test_cases_without_tags_get_one_stable_id_each(warehouse):
    warehouse.take(["A", "B", "C"], 0)
    output = warehouse.infer()
    ids = [{tuple(history_of(output, tag, "container")) for tag in tags[1:]} for tags in (A, B, C)]
    assert [len(one) for one in ids] == [1, 1, 1]
    assert len({name for (names,) in ids for name in names}) == 3


def test_loose_items_on_one_shelf_are_in_no_container():
    warehouse = Warehouse()
    warehouse.stay(A[1:], "shelf-4", 0, 900)
    output = warehouse.infer()
    assert {(row["location"], row["container"]) for row in rows_of(output.events)} == {("shelf-4", "")}


def test_a_case_is_on_its_pallet_until_the_belt_and_that_is_no_change(warehouse):
    warehouse.stay(["pallet-1"], "entry", 10, 15)
    output = warehouse.infer()
    assert history_of(output, "A", "container") == ["pallet-1", ""]
    assert changes_of(output) == []


def test_a_case_that_is_taken_off_a_shelved_pallet_changes():
    warehouse = Warehouse()
    warehouse.stay(["pallet-1", *A, *B, *C], "entry", 10, 15)
    warehouse.stay(["pallet-1", *A, *B, *C], "shelf-2", 60, 1200)
    move(warehouse, A, "shelf-7", 700)
    output = warehouse.infer()
    assert changes_of(output) == [("A", "pallet-1", "")]
    assert history_of(output, "B", "container") == ["pallet-1"]
    assert history_of(output, "A/0", "container")[-1] == "A"
