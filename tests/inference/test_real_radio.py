"""The targets for doors, tunnels and rooms, on our simulated traces and on the outside ones."""

import random

import pyarrow as pa
import pytest

from rfinfer.connectors.input import load_site
from rfinfer.evaluation import physical, simulator
from rfinfer.evaluation.experiments import real_data
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.truth import Truth
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tracker import Tracker

DOCK = {"direction_error": 1, "load_error": 4.5, "sure_but_wrong": 2}, {"pass_f": 96, "sure": 70}
LINE = {"load_error": 0.6, "sure_but_wrong": 2}, {"pass_f": 99.5, "sure": 70}
ROOMS = {"location_error": 5.5, "sure_but_wrong": 3}, {"change_f": 65, "sure": 70}
ON_CHANGE = {"location_error": 6.5, "sure_but_wrong": 3}, {}


def infer(site, catalog, reads, positions=None):
    return combine(replay(Tracker(site, Settings(), catalog), reads, 300, positions=positions))


def test_after_three_days_in_storage_the_stock_is_there_and_on_its_pallets():
    trace = physical.simulate(physical.scenario("dock", storage_days=3))
    times_ms = trace.reads()["time"].cast(pa.int64()).to_numpy()
    first_shipped_ms = times_ms[times_ms > times_ms[0] + 86_400_000][0]
    stock = infer(trace.site, trace.catalog, trace.reads().filter(times_ms <= first_shipped_ms)).stock.to_pylist()
    found = {row["tag_id"]: row["container"] for row in stock if row["zone"] == "dock"}
    delivered = trace.truth.passes.filter(trace.truth.passes["time"].cast(pa.int64()).to_numpy() < first_shipped_ms)
    true = {row["tag_id"]: row["container"] for row in delivered.to_pylist()}
    assert 2 * len(found.items() & true.items()) / (len(found) + len(true)) >= 0.9


def assert_within(targets, truth, found):
    scores, (at_most, at_least) = score(truth, found.events, found.changes, passes=found.passes), targets
    assert {name: scores[name] for name, limit in at_most.items() if scores[name] > limit} == {}
    assert {name: scores[name] for name, limit in at_least.items() if scores[name] < limit} == {}


@pytest.mark.parametrize(
    ("preset", "options", "targets"),
    [
        ("dock", {"seed": 1}, DOCK),
        ("dock", {"seed": 3, "storage_days": 3}, DOCK),
        ("line", {"spacing_s": 1.5}, LINE),
        ("line", {"spacing_s": 3}, LINE),
        ("room", {"seed": 2}, ROOMS),
        ("room", {"seed": 4}, ROOMS),
        ("handheld", {"seed": 2}, ({"sure_but_wrong": 3.5}, {})),
        ("room", {"seed": 2, "reports": "on-change"}, ON_CHANGE),
    ],
)
def test_simulated(preset, options, targets):
    trace = physical.simulate(physical.scenario(preset, **options))
    found = infer(trace.site, trace.catalog, trace.reads(), trace.positions)
    assert_within(targets, trace.truth, found)
    assert "two_places" not in found.notices["notice"].to_pylist()


@pytest.mark.parametrize(
    ("name", "targets"),
    [
        ("dock", DOCK),
        ("line", LINE),
        ("ward", ROOMS),
        ("ward-on-change", ON_CHANGE),
        ("quadrants", ({"location_error": 7}, {"visit_f": 90})),
    ],
)
def test_outside(shared_data, tmp_path, name, targets):
    given, recording = load_site(shared_data / name, tmp_path)
    truth = Truth.read(shared_data / name / "truth")
    assert_within(targets, truth, infer(given.site, given.catalog, recording.table()))


def test_one_lap_of_the_real_conveyor_is_enough(shared_data, tmp_path):
    given, recording = load_site(shared_data / "conveyor", tmp_path)
    [table] = real_data.conveyor(
        real_data.Recorded(shared_data / "conveyor", given.site, given.catalog, recording.table())
    )
    right = {row[0]: int(row[2].split()[0]) for row in table.rows if row[0] and row[2]}
    assert right["Both laps"] == 202
    assert min(right["First lap"], right["Second lap"]) >= 198


def test_the_box_in_the_real_shop_holds_its_ten_and_nothing_is_placed_where_it_was_not_heard(shared_data, tmp_path):
    given, recording = load_site(shared_data / "store", tmp_path)
    reads = recording.table()
    events = infer(given.site, given.catalog, reads).events.to_pylist()
    ten = {line.split(",")[0] for line in (shared_data / "store/truth/containment.csv").read_text().split()[1:]}
    last = {row["tag_id"]: row["container"] for row in events}
    assert {tag for tag, container in last.items() if container == last[min(ten)]} == ten
    heard = set(zip(reads["tag_id"].to_pylist(), reads["reader_id"].to_pylist(), strict=True))
    assert {(row["tag_id"], row["location"]) for row in events if row["location"]} <= heard


@pytest.mark.parametrize(
    ("module", "preset", "options"),
    [
        (physical, "dock", {"pallets": 6, "storage_days": 0}),
        (physical, "room", {"duration_s": 3000}),
        (physical, "room", {"duration_s": 3000, "reports": "on-change"}),
        (simulator, "harsh", {"duration_s": 900}),
    ],
)
def test_renaming_and_reordering_readers_changes_nothing(module, preset, options):
    trace = module.simulate(module.scenario(preset, **options))
    trace = trace if module is physical else trace.warehouses[0]
    reads, readers = trace.reads().unify_dictionaries().combine_chunks(), list(trace.site.readers)
    random.Random(0).shuffle(readers)
    names = {reader.id: f"reader-{number}" for number, reader in enumerate(readers)}
    renamed = tuple(reader.model_copy(update={"id": names[reader.id], "location": reader.home}) for reader in readers)
    ids = reads["reader_id"].chunk(0)
    new_ids = pa.DictionaryArray.from_arrays(ids.indices, [names[name] for name in ids.dictionary.to_pylist()])
    before = infer(trace.site, trace.catalog, reads)
    site = trace.site.model_copy(update={"readers": renamed})
    after = infer(site, trace.catalog, reads.set_column(2, "reader_id", new_ids))
    for name in ("events", "changes", "passes"):
        assert getattr(after, name).to_pydict() == getattr(before, name).to_pydict(), name
