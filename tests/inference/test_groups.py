import numpy as np
import pyarrow as pa

from rfinfer.inference.groups import MARGIN_S, MEMBERS, route, split_by_shard
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Reader, Site
from support.rows import catalog_of, reads_of, rows_of

NOBODY = MEMBERS.empty_table()


def tags_by_group(tables):
    return [sorted({tag for _, tag, _ in rows_of(table)}) for table in tables]


def test_a_group_is_fixed_at_the_first_read():
    first = route(NOBODY, reads_of((610, "a", "r"), (590, "a", "r"), (610, "b", "r")), Site(), Settings(groups=3))
    later = route(
        first.members, reads_of((1300, "a", "r"), (1300, "b", "r"), (1300, "c", "r")), Site(), Settings(groups=3)
    )
    assert tags_by_group(first.reads) == [["a"], ["b"], []]
    assert tags_by_group(later.reads) == [["a"], ["b"], ["c"]]


def test_a_site_that_starts_with_full_shelves_is_divided_along_them():
    shelves = [
        Reader(id=f"s{number}/{port}", location=f"s{number}", role="shelf") for number in range(4) for port in "12"
    ]
    site = Site(readers=(Reader(id="door", role="entry"), *shelves))
    reads = [(610, f"on-{number}", f"s{number}/{1 + number % 2}") for number in range(4)]
    reads += [(610, "between", "s2/1"), (610, "between", "s1/1"), (610, "arrives", "door"), (610, "arrives", "s0/1")]
    first = route(NOBODY, reads_of(*reads, (611, "on-3", "s0/1")), site, Settings(groups=2))
    assert tags_by_group(first.reads) == [["between", "on-0", "on-1"], ["arrives", "on-2", "on-3"]]
    assert tags_by_group(route(first.members, reads_of((900, "on-0", "s3/1")), site, Settings(groups=2)).reads) == [
        ["on-0"],
        [],
    ]


def test_a_tag_that_the_door_missed_stays_with_those_that_arrived_with_it():
    site = Site(readers=(Reader(id="near", role="shelf"), Reader(id="far", role="shelf")))
    reads = reads_of(*[(10, f"tag-{number}", "door") for number in range(20)], (60, "weak", "far"))
    assert tags_by_group(route(NOBODY, reads, site, Settings(groups=2)).reads)[1] == []


def test_containers_and_reference_tags_visit_every_other_group():
    reads = reads_of(*[(1, tag, "r") for tag in ("item", "case", "pallet", "fixed")])
    routed = route(
        NOBODY, reads, Site(reference_tags={"fixed": "r"}), Settings(groups=3), catalog_of(case="case", pallet="pallet")
    )
    assert tags_by_group(routed.visitors) == [[], ["case", "fixed", "pallet"], ["case", "fixed", "pallet"]]


def test_order_and_shards_change_nothing():
    random = np.random.default_rng(1)
    rows = [(int(random.integers(3000)), f"tag-{random.integers(400)}", "r") for _ in range(1000)]
    whole = route(NOBODY, reads_of(*rows), Site(), Settings(groups=4))
    shuffled = pa.concat_tables([reads_of(*rows[:499:-1]), reads_of(*rows[:500])])
    shards = split_by_shard(shuffled, 3)
    parts = [route(NOBODY, shard, Site(), Settings(groups=4)) for shard in shards]
    assert min(map(len, shards)) > 250
    for group in range(4):
        assert rows_of(pa.concat_tables(part.reads[group] for part in parts)) == rows_of(whole.reads[group])


def test_a_tags_catalog_row_falls_in_the_shard_of_its_reads():
    tags = ["", "a", "ü", *(f"30{serial:022X}" for serial in range(50))]
    reads = split_by_shard(reads_of(*[(1, tag, "r") for tag in tags]), 4)
    rows = split_by_shard(catalog_of(skipped="item", **dict.fromkeys(tags, "item")).slice(1), 4)
    assert tags_by_group(reads) == [sorted(part["tag_id"].to_pylist()) for part in rows]


def test_an_unread_tag_keeps_its_group_for_the_retention_and_is_then_forgotten():
    brief, long = (Settings(groups=5, retention_s=days * 86_400) for days in (30, 90))
    members = route(NOBODY, reads_of((0, "gone", "r"), (0, "back", "r")), Site(), brief).members
    reads = reads_of((2 * (brief.retention_s + MARGIN_S) + 1, "back", "r"))
    routed = route(members, reads, Site(), brief)
    assert routed.members["tag_id"].to_pylist() == ["back"]
    assert tags_by_group(routed.reads) == [[], ["back"], [], [], []], "its group is that of its new arrival"
    assert tags_by_group(route(members, reads, Site(), long).reads) == [["back"], [], [], [], []]
