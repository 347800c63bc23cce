from rfinfer.console.report.loads import LOADS, loads_of
from rfinfer.inference.tables import PASSES
from support.outputs import table


def trip(time, direction):
    packing = [("item", "case", False), ("case", "pallet", True), ("pallet", "", True), ("loose", "", True)]
    return [
        (time + place / 4, tag, "dock", direction, container, 1.0, read)
        for place, (tag, container, read) in enumerate(packing)
    ]


def test_each_trip_of_an_outermost_container_is_a_load():
    passes = [*trip(0, "out"), *trip(5, "in")[:3], *trip(60, "out")[:2], (90, "item", "dock", "out", "case", 1.0, True)]
    assert loads_of(table(PASSES, passes[::-1])).equals(
        table(
            LOADS,
            [
                (0, "dock", "out", "pallet", 3, 2),
                (0.75, "dock", "out", "loose", 1, 1),
                (5, "dock", "in", "pallet", 3, 2),
                (60, "dock", "out", "pallet", 2, 1),
                (90, "dock", "out", "case", 1, 1),
            ],
        )
    )


def test_passes_of_which_none_is_packed():
    assert loads_of(table(PASSES, trip(0, "in")[2:]))["load"].to_pylist() == ["pallet", "loose"]
