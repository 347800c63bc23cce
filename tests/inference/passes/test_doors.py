import pytest

from rfinfer.inference.site import Reader, Site
from support.doors import Dock, load, passes_of
from support.scenes import Warehouse, case, changes_of, history_of, places_of, rows_of

A, B = load("A"), load("B")
DAY_S = 86_400


@pytest.fixture
def dock():
    dock = Dock()
    dock.through(A, "in-1", 20.3, "in")
    dock.through(B, "in-2", 80.6, "in")
    return dock


def test_a_load_passes_once_with_its_time_and_direction(dock):
    rows = [row for row in rows_of(dock.infer().passes) if row["tag_id"] in A]
    assert [(row["tag_id"], row["container"]) for row in rows] == [*((c, A[0]) for c in A[1:]), (A[0], "")]
    assert {(row["location"], row["direction"], row["read"]) for row in rows} == {("in-1", "in", True)}
    assert [row["time"] for row in rows] == [pytest.approx(20.3, abs=0.15)] * len(A)


@pytest.mark.parametrize("round_s", [5, 30, 300])
@pytest.mark.parametrize("second", [179.6, 180.0, 180.4, 299.9])
def test_a_pass_at_the_edge_of_a_round_is_reported_once(dock, second, round_s):
    dock.through(A, "out-1", second, "out")
    dock.through(B, "out-1", 700, "out")
    output = dock.infer(round_s=round_s)
    assert [passes_of(output, tag) for tag in A] == [[("in-1", "in"), ("out-1", "out")]] * len(A)


def test_goods_that_stand_near_a_door_make_no_pass_and_join_no_load(dock):
    dock.stand(A, "in-2/inside", 30, 900)
    output = dock.infer()
    assert [passes_of(output, tag) for tag in A] == [[("in-1", "in")]] * len(A)
    assert (history_of(output, "A3", "container"), places_of(output, "A3")) == ([A[0]], ["in-1"])


def test_goods_that_are_driven_past_a_door_make_no_pass(dock):
    dock.near(A, "in-2/inside", 200, -50)
    assert passes_of(dock.infer(), "A3") == [("in-1", "in")]


def test_the_next_door_does_not_count_a_load_that_it_overhears(dock):
    dock.through(A, "in-2", 20.3, "in", peak_dbm=-62)
    output = dock.infer()
    assert [passes_of(output, tag) for tag in A] == [[("in-1", "in")]] * len(A)


def test_two_loads_through_adjacent_doors_at_once_stay_apart():
    dock = Dock()
    for tags, own, other in ((A, "in-1", "in-2"), (B, "in-2", "in-1")):
        dock.through(tags, own, 20, "in")
        dock.through(tags, other, 20, "in", peak_dbm=-62)
    rows = rows_of(dock.infer().passes)
    assert {(row["tag_id"], row["location"], row["container"]) for row in rows if row["container"]} == {
        (tag, door, tags[0]) for tags, door in ((A, "in-1"), (B, "in-2")) for tag in tags[1:]
    }


@pytest.mark.parametrize("unheard", ["A3", A[0]])
def test_a_tag_that_is_not_heard_passes_with_its_load_after_days_in_storage(dock, unheard):
    dock.through([tag for tag in A if tag != unheard], "out-1", 3 * DAY_S, "out")
    output = dock.infer(round_s=3600)
    rows = [row for row in rows_of(output.passes) if row["location"] == "out-1"]
    assert {row["tag_id"]: row["read"] for row in rows} == {tag: tag != unheard for tag in A}
    assert history_of(output, "A3", "container") == [A[0]]


@pytest.mark.parametrize("picked", [A[1:5] + B[1:5], A[1:]])
def test_cases_that_are_picked_onto_a_new_pallet_leave_with_it(dock, picked):
    dock.through(["pallet-C", *picked], "out-1", 4000, "out")
    output = dock.infer()
    rows = [row for row in rows_of(output.passes) if row["location"] == "out-1"]
    assert {row["tag_id"]: row["container"] for row in rows} == {"pallet-C": ""} | dict.fromkeys(picked, "pallet-C")


def test_only_an_outward_pass_is_a_departure_and_a_load_that_is_taken_off_is_back(dock):
    dock.through(A, "out-1", 200, "out")
    dock.through(B, "out-1", 230, "out")
    dock.through(B, "out-1", 260, "in")
    dock.near(["clock"], "in-1/inside", 700, -70)
    output = dock.infer()
    assert passes_of(output, "B3") == [("in-2", "in"), ("out-1", "out"), ("out-1", "in")]
    assert {row["tag_id"] for row in output.departures.to_pylist() if row["through_exit"]} == set(A)


def test_without_sides_a_pass_leads_out_of_the_zone_that_the_object_was_in():
    dock = Dock(sides=False)
    for door, second in (("in-1", 20), ("out-1", 200), ("out-1", 260)):
        dock.through(A, door, second, "in")
    assert passes_of(dock.infer(), "A3") == [("in-1", "in"), ("out-1", "out"), ("out-1", "in")]


def test_cases_whose_pallet_was_not_heard_are_not_surely_loose(dock):
    dock.through(load("C")[1:], "in-1", 140, "in")
    rows = [row for row in rows_of(dock.infer().passes) if row["tag_id"].startswith("C")]
    assert [(row["container"], row["confidence"] <= 0.5) for row in rows] == [("", True)] * 10


def test_a_lone_tag_that_a_door_reports_once_passes():
    warehouse = Warehouse()
    warehouse.hear(["lone/0"], "exit", [10], 1, -55.0)
    assert passes_of(warehouse.infer(), "lone/0") == [("exit", "out")]


def test_goods_that_rest_in_a_door_without_signal_strength_are_there_and_make_no_pass():
    warehouse = Warehouse()
    warehouse.stay(case("A"), "exit", 10, 900)
    output = warehouse.infer()
    assert (places_of(output, "A/0"), len(output.passes)) == (["exit"], 0)


def test_cartons_a_second_apart_keep_their_own_items():
    line, cartons = Dock(), [case(f"carton{number}") for number in range(12)]
    line.site = Site(readers=(Reader(id="tunnel", role="belt"),))
    for number, tags in enumerate(cartons):
        line.near(tags, "tunnel", 20.2 + 1.1 * number, -45, speed=3)
    output = line.infer()
    assert {row["tag_id"]: row["container"] for row in rows_of(output.passes)} == {
        tag: "" if tag == tags[0] else tags[0] for tags in cartons for tag in tags
    }
    assert changes_of(output) == []
