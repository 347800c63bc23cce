import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rfinfer.errors import InputError
from rfinfer.evaluation.simulator import PRESETS, scenario, simulate
from rfinfer.evaluation.simulator.scenarios import START_S
from rfinfer.inference.kinds import KINDS, kinds_of


def first_warehouse(preset="stable", **options):
    return simulate(scenario(preset, **{"pallets": 6, "duration_s": 2400} | options)).warehouses[0]


def frame(table):
    """With plain text, and times in seconds since the start."""
    rows = table.to_pandas()
    for name, kind in zip(table.column_names, table.schema.types, strict=True):
        if pa.types.is_timestamp(kind):
            rows[name] = table[name].cast(pa.int64()).to_numpy() // 1000 - START_S
        elif pa.types.is_dictionary(kind):
            rows[name] = rows[name].astype(str)
    return rows


def reads_with_truth(warehouse):
    stays = frame(warehouse.truth.stays).sort_values("start")
    return pd.merge_asof(frame(warehouse.reads()), stays, left_on="time", right_on="start", by="tag_id")


@pytest.mark.parametrize("preset", PRESETS)
def test_a_tag_is_in_one_place_at_a_time_and_where_its_container_is(preset):
    simulation = simulate(scenario(preset, pallets=4, items_per_case=3, warm_start=False))
    stays = pd.concat(frame(w.truth.stays).assign(site=w.site.name) for w in simulation.warehouses)
    stays = stays.sort_values(["tag_id", "start"])
    assert (stays.start < stays.end).all()
    assert not (stays.start < stays.groupby("tag_id").end.shift()).any()
    if simulation.scenario.case_tags:
        packed = stays[stays.container != ""].reset_index(drop=True).reset_index()
        both = packed.merge(stays, left_on=["container", "site", "location"], right_on=["tag_id", "site", "location"])
        assert set(both[(both.start_y <= both.start_x) & (both.end_x <= both.end_y)]["index"]) == set(packed["index"])


def test_a_case_passes_door_belt_shelf_and_exit_and_leaves_on_another_pallet():
    warehouse = first_warehouse()
    stays = frame(warehouse.truth.stays).merge(frame(warehouse.catalog))
    cases = stays[stays.kind == "case"]
    assert cases.tag_id.nunique() == 30
    for _, path in cases.groupby("tag_id"):
        assert [name.partition("-")[0] for name in path.location] == ["entry", "belt", "shelf", "exit"]
        door_s, belt_s, shelf_s, exit_s = path.end - path.start
        assert door_s == belt_s == exit_s == 5
        assert 1200 <= shelf_s <= 1800
        assert list(path.container != "") == [True, False, False, True]
        assert path.container.iloc[0] != path.container.iloc[-1]
    assert cases[cases.location == "belt-1"].start.sort_values().diff().min() >= 5


def test_reads_come_at_the_stated_rates_and_on_each_readers_phase():
    warehouse = first_warehouse(read_rate=0.7, overlap=0.3, shelves=1000)
    reads, stays = reads_with_truth(warehouse), frame(warehouse.truth.stays)
    assert (reads.time < reads.end).all()
    length_s = (stays.end - stays.start).groupby(stays.location.str.startswith("shelf")).sum()
    on_shelf, own = reads.reader_id.str.startswith("shelf"), reads.reader_id == reads.location
    assert (~on_shelf).sum() / length_s[False] == pytest.approx(0.7, abs=0.02)
    assert (on_shelf & own).sum() / (length_s[True] / 10) == pytest.approx(0.7, abs=0.01)
    assert (~own).sum() / (2 * length_s[True] / 10) == pytest.approx(0.3, abs=0.01)
    phases = (reads.time[on_shelf] % 10).groupby(reads.reader_id)
    assert (phases.nunique() == 1).all()
    assert phases.first().nunique() > 5


def test_a_trace_depends_on_its_seed_and_not_on_its_batches():
    warehouse = first_warehouse("harsh", rssi=True)
    whole = warehouse.reads().to_pandas()
    assert whole.time.is_monotonic_increasing
    assert whole.equals(pa.concat_tables(first_warehouse("harsh", rssi=True).read_batches(37)).to_pandas())
    assert set(whole.tag_id).isdisjoint(first_warehouse("harsh", seed=2).catalog["tag_id"].to_pylist())


def test_the_harsh_kind_has_weak_tags_strays_repeats_and_a_belt_that_hears_too_much():
    reads = reads_with_truth(first_warehouse("harsh", pallets=20))
    assert reads.duplicated(["time", "tag_id", "reader_id"]).mean() == pytest.approx(0.3 / 1.3, abs=0.01)
    shelved = reads[reads.reader_id.str.startswith("shelf")]
    distance = (shelved.reader_id.str[-4:].astype(int) - shelved.location.str[-4:].astype(int)).abs()
    assert (distance > 1).mean() == pytest.approx(0.001, abs=0.0004)
    counts = shelved.groupby("tag_id").size()
    assert (counts < counts.median() / 4).mean() == pytest.approx(0.05, abs=0.02)
    belt = reads[reads.reader_id == "belt-1"]
    assert 0.04 < (belt.time >= belt.end).mean() < 0.15


def test_a_failed_reader_is_silent_for_the_length_of_the_outage():
    reads = frame(first_warehouse(shelves=4, outages=2, shelf_s=5000, duration_s=3600).reads())
    silences_s = reads[reads.reader_id.str.startswith("shelf")].groupby("reader_id").time.agg(lambda t: t.diff().max())
    assert sorted(silences_s) == [10, 10, 410, 410]


def test_the_lab_moves_three_items_and_removes_one():
    truth = simulate(scenario("lab-t8")).warehouses[0].truth
    changes, stays = frame(truth.changes), frame(truth.stays)
    assert list(changes.new_container != "") == [True, True, True, False]
    for change in changes.itertuples():
        path = stays[stays.tag_id == change.tag_id]
        assert list(path[path.end == change.time].container) == [change.old_container]
        assert list(path[path.start == change.time].container) == [change.new_container][: len(change.new_container)]


def test_epcs_tell_the_kind_and_decode_as_sgtins():
    from epcpy import hex_to_tag_encodable

    catalog = first_warehouse().catalog
    kinds, _ = kinds_of(catalog["tag_id"].combine_chunks(), None)
    assert [KINDS[kind] for kind in kinds] == catalog["kind"].to_pylist()
    assert hex_to_tag_encodable(catalog["tag_id"][0].as_py()).epc_uri.startswith("urn:epc:id:sgtin:9521141.")


def test_a_mobile_reader_hears_only_the_shelf_it_is_at_and_those_beside_it():
    warehouse = first_warehouse("mobile", shelves=100)
    reads = reads_with_truth(warehouse)
    positions = frame(warehouse.positions).rename(columns={"location": "reader_at"})
    reads = pd.merge_asof(reads[reads.reader_id.str.startswith("mobile")], positions, on="time", by="reader_id")
    assert set(reads.reader_id) == {"mobile-1", "mobile-2"}
    assert set(reads.reader_at.str[-4:].astype(int) - reads.location.str[-4:].astype(int)) == {-1, 0, 1}
    assert list(positions[positions.reader_at == "shelf-0002"].time) == [10, 910, 1810]


def test_ten_warehouses_share_the_pallets_round_robin():
    warehouses = simulate(scenario("dag", pallets=12, items_per_case=1, shelf_s=100)).warehouses
    cases = [(frame(warehouse.catalog).kind == "case").sum() for warehouse in warehouses]
    assert cases == [60, 30, 30, 20, 20, 20, 15, 15, 15, 15]
    assert [any(reader.role == "belt" for reader in w.site.readers) for w in warehouses] == [True] + 9 * [False]


def test_a_warm_start_holds_the_papers_32000_items_from_the_first_second():
    warehouse = simulate(scenario("steady", duration_s=600)).warehouses[0]
    stays = frame(warehouse.truth.stays).merge(frame(warehouse.catalog))
    for time_s in (0, 599):
        present = stays[(stays.kind == "item") & (stays.start <= time_s) & (time_s < stays.end)]
        assert len(present) == pytest.approx(32_000, rel=0.02)


def test_own_shelves_and_reference_tags():
    warehouse = first_warehouse(own_shelves=True, shelves=30, reference_tags=3)
    stays = frame(warehouse.truth.stays).merge(frame(warehouse.catalog))
    assert stays[(stays.kind == "case") & stays.location.str.startswith("shelf")].location.is_unique
    assert sorted(warehouse.site.reference_tags.values()) == ["shelf-0001", "shelf-0011", "shelf-0021"]
    assert set(warehouse.site.reference_tags) <= set(frame(warehouse.reads()).tag_id)


def test_an_exposure_that_starts_upstream_alerts_downstream():
    upstream, downstream = simulate(scenario("cold-chain")).warehouses
    alerts = frame(downstream.truth.alerts["out_of_freezer"])
    assert len(alerts)
    assert np.all(alerts.time - alerts.since >= 6 * 3600)
    taken_out = frame(upstream.truth.changes)
    assert set(zip(alerts.tag_id, alerts.since, strict=True)) & set(zip(taken_out.tag_id, taken_out.time, strict=True))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"preset": "nope"}, "no preset"), ({"read_rate": 2}, "read_rate"), ({"outages": 91}, "more outages")],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        scenario(**options)
