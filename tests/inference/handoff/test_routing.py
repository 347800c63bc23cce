import pyarrow as pa

from rfinfer.inference.handoff import Handoff, address, next_sites
from support.handoffs import departures, matches

LEFT = Handoff(
    "dc-1",
    departures((0, "pallet", {"": 0}), (0, "case", {"pallet": 0}), (0, "item", {"case": 0}), (0, "loose", {"": 0})),
    matches((0, "item", "q", b"open")),
)


def bound_for(handoffs):
    return {one.destination: (sorted(one.tag_ids().to_pylist()), len(one.matches)) for one in handoffs}


def test_contents_follow_their_pallet_and_the_rest_go_to_the_next_site():
    assert bound_for(address(LEFT, "dc-2", {"pallet": "dc-3"})) == {
        "dc-2": (["loose"], 0),
        "dc-3": (["case", "item", "pallet"], 1),
    }


def test_an_objects_own_route_comes_first_and_one_with_none_waits_to_be_pulled():
    assert bound_for(address(LEFT, None, {"pallet": "dc-3", "item": "dc-4"})) == {
        "": (["loose"], 0),
        "dc-3": (["case", "pallet"], 0),
        "dc-4": (["item"], 1),
    }


def test_a_route_names_the_next_site_unless_it_ends_here_forks_or_does_not_pass():
    rows = [
        *[("by step", "dc-3", 9), ("by step", "dc-1", 1), ("by step", "dc-1", 2), ("by step", "dc-2", 3)],
        *[("by row", "dc-0", None), ("by row", "dc-1", None), ("by row", "", None), ("by row", "dc-4", None)],
        *[("ends", "dc-0", 1), ("ends", "dc-1", 2)],
        *[("forks", "dc-1", 1), ("forks", "dc-2", 2), ("forks", "dc-3", 2)],
        ("elsewhere", "dc-2", 1),
    ]
    routes = pa.table(list(zip(*rows, strict=True)), names=["tag_id", "site", "step"])
    assert next_sites(routes, "dc-1") == {"by step": "dc-2", "by row": "dc-4"}
