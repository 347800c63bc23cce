"""Rounds, state and lifetimes."""

from dataclasses import asdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rfinfer.errors import InputError
from rfinfer.inference.method import combine, replay
from rfinfer.inference.native import storage
from rfinfer.inference.native.jit import KERNELS
from rfinfer.inference.settings import Settings
from rfinfer.inference.tables import RoundInput
from rfinfer.inference.tracker import Tracker, compile_kernels, infer_window
from support.scenes import SHELVES, START_S, Warehouse, case, changes_of, history_of, places_of, rows_of

A, B = case("A"), case("B")


@pytest.fixture(scope="module")
def warehouse():
    warehouse = Warehouse()
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-6")])
    warehouse.take(["A/0"], 500)
    warehouse.stay(["A/0"], "shelf-6", 500, 1500)
    warehouse.stay(B, "shelf-6", 1200, 1500)
    warehouse.stay(A[:1] + A[2:], "exit", 1230, 1235)
    warehouse.drop(lambda second, _, reader: reader == "shelf-7" and 700 <= second < 1000)
    return warehouse


class Reloading:
    """A tracker that is saved and loaded anew after every round."""

    def __init__(self, *arguments):
        self.site, self.settings, self.catalog = arguments
        self.parts, self.sizes = {}, []

    def step(self, until_s, inputs, *, final=False):
        tracker = Tracker.load(self.site, self.settings, self.parts, self.catalog)
        output = tracker.step(until_s, inputs, final=final)
        self.parts = {name: part for name, part in (self.parts | tracker.save()).items() if part is not None}
        self.sizes.append(sum(map(len, self.parts.values())))
        return output


def between(reads, start, end):
    seconds = pc.divide(reads["time"].cast(pa.int64()), 1000).to_numpy() - START_S
    return reads.filter((seconds >= start) & (seconds < end))


@pytest.mark.parametrize("settings", [{}, {"round_s": 50}, {"history": "full"}, {"model": "paper"}])
def test_saving_and_loading_changes_nothing(warehouse, settings):
    chosen = Settings(**settings)
    reloaded = combine(
        replay(Reloading(warehouse.site, chosen, warehouse.catalog()), warehouse.reads(), chosen.round_s)
    )
    assert asdict(reloaded) == asdict(warehouse.infer(**settings))
    assert len(reloaded.departures) == len(A) - 1


def test_order_and_repeats_of_reads_change_nothing(warehouse):
    noisy = Warehouse()
    noisy.kinds = warehouse.kinds
    noisy.rows = [(second + part / 4, *rest) for second, *rest in warehouse.rows for part in range(4)]
    noisy.random.shuffle(noisy.rows)
    assert asdict(noisy.infer()) == asdict(warehouse.infer())


def test_events_are_in_order_and_never_older_than_the_delay(warehouse):
    settings = Settings(round_s=60)
    rounds = list(replay(Tracker(warehouse.site, settings, warehouse.catalog()), warehouse.reads(), 60))
    for number, output in enumerate(rounds[:-1], 1):
        assert all(settings.lag_s < 60 * number - row["time"] <= settings.delay_s for row in rows_of(output.events))
    keys = [(row["time"], row["tag_id"]) for row in rows_of(combine(rounds).events)]
    assert keys == sorted(set(keys))


def test_a_backlog_is_used_while_the_history_covers_it_and_is_late_after():
    warehouse = Warehouse()
    warehouse.bring_in([(A, "shelf-2"), (B, "shelf-2")])
    reads = warehouse.reads()
    on_belt = pc.equal(reads["reader_id"].cast(pa.string()), "belt")
    backlog, rest = reads.filter(on_belt), reads.filter(pc.invert(on_belt))

    def run(backlog_round):
        tracker = Tracker(warehouse.site, Settings(), warehouse.catalog())
        rounds = [[between(rest, end - 300, end), *[backlog] * (end == backlog_round)] for end in (300, 600, 900, 1200)]
        return combine(
            tracker.step(START_S + 300 * n, RoundInput(pa.concat_tables(r))) for n, r in enumerate(rounds, 1)
        )

    soon, too_late = run(600), run(900)
    assert [history_of(soon, tag, "container")[-1] for tag in A[1:] + B[1:]] == ["A"] * 8 + ["B"] * 8
    assert (len(soon.late), changes_of(soon), len(too_late.late)) == (0, [], len(backlog))


def test_state_stays_flat_while_goods_come_and_go():
    warehouse = Warehouse()
    for number in range(36):
        tags, start = case(f"case{number}", 4), 600 * number
        warehouse.bring_in([(tags, SHELVES[number % 9])], start + 10, start + 500)
        warehouse.stay(tags, "exit", start + 530, start + 535)
    tracker = Reloading(warehouse.site, Settings(), warehouse.catalog())
    output = combine(replay(tracker, warehouse.reads(), 300))
    assert max(tracker.sizes[-20:]) < 1.05 * max(tracker.sizes[20:40])
    assert history_of(output, "case35/0", "container") == ["case35"]
    assert len(output.departures) == 36 * 5


def test_a_gap_of_years_is_skipped():
    warehouse, later = Warehouse(), 300 * 400_000
    warehouse.stay(A, "exit", 10, 15)
    warehouse.stay(B, "exit", later, later + 5)
    output = warehouse.infer()
    assert (places_of(output, "A"), places_of(output, "B"), warehouse.tracker.tags_held) == (["exit"], ["exit"], len(B))


def test_one_window_gives_the_containers_without_any_state(warehouse):
    events = infer_window(between(warehouse.reads(), 0, 400), warehouse.site, Settings(), warehouse.catalog())
    items = [row for row in rows_of(events) if row["kind"] == "item"]
    assert {(row["tag_id"], row["container"]) for row in items} == {(tag, tag[0]) for tag in A[1:] + B[1:]}


def test_state_of_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    data = storage.pack({"numbers": np.arange(3)})
    monkeypatch.undo()
    with pytest.raises(InputError, match="upgrade rfinfer"):
        storage.unpack(data)


def test_the_warm_up_compiles_every_kernel_of_the_default_model():
    compile_kernels()
    ours = [one for one in KERNELS if one.__module__.startswith("rfinfer.inference.")]
    ours = [one for one in ours if ".paper." not in one.__module__]
    assert len(ours) > 20
    assert [one.__name__ for one in ours if not one.signatures] == []


@pytest.mark.parametrize("seed", range(30))
def test_any_reads_give_well_formed_events(seed):
    random, warehouse = np.random.default_rng(seed), Warehouse(seed=seed)
    tags = [*case("A", 5), *case("B", 5), "C", "pallet-1"]
    for _ in range(random.integers(1, 40)):
        start, step = int(random.integers(2000)), int(random.choice([1, 1, 7, 10]))
        seconds = range(start, start + int(random.choice([1, 5, 60, 400])), step)
        some = random.choice(tags, random.integers(1, len(tags)), replace=False).tolist()
        reader = str(random.choice(["entry", "belt", "exit", "unlisted", *SHELVES[:4]]))
        warehouse.hear(some, reader, seconds, random.uniform(0.3, 1.2), random.choice([None, -60.0, 200.0]))
    warehouse.rows.append((0, "A", "entry", None))
    settings = [{}, {"round_s": 45}, {"history": "window"}, {"model": "paper"}, {"round_s": 100, "settle_s": 0}][
        seed % 5
    ]
    rows = rows_of(warehouse.infer(**settings).events)
    keys, kinds = [(row["time"], row["tag_id"]) for row in rows], warehouse.kinds
    assert keys == sorted(set(keys))
    assert all(0 <= row["confidence"] <= 1 for row in rows)
    pairs = {(row["kind"], kinds.get(row["container"], "case")) for row in rows if row["container"]}
    assert pairs <= {("item", "case"), ("case", "pallet")}
