import numpy as np
import pyarrow as pa
import pytest

from rfinfer.evaluation.arrays import seconds
from rfinfer.evaluation.baselines import EdgeX, SmurfStar
from rfinfer.evaluation.baselines.edgex import DEFAULT_PROFILE, RETAIL_PROFILE
from rfinfer.evaluation.baselines.smurf import presence
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Site
from rfinfer.inference.tables import READS


def edgex_path(rows, profile=DEFAULT_PROFILE):
    """The (second, location) of one tag's events, from its reads (second, reader, rssi)."""
    reads = [
        {"time": int(time_s * 1000), "tag_id": "t", "reader_id": reader, "rssi": rssi} for time_s, reader, rssi in rows
    ]
    events = combine(replay(EdgeX(Site(), profile=profile), pa.Table.from_pylist(reads, READS), 300)).events
    return list(zip(seconds(events["time"]), events["location"].to_pylist(), strict=True))


def test_edgex_without_signal_strength_follows_the_last_reader():
    assert edgex_path([(0, "a", None), (1, "b", None), (2, "a", None)]) == [(0, "a"), (1, "b"), (2, "a")]


@pytest.mark.parametrize(("rssi", "moves"), [(-54, False), (-53.5, True)])
def test_edgex_needs_two_reads_more_than_six_decibels_stronger(rssi, moves):
    rows = [(0, "a", -60), (0.1, "b", rssi), (1, "a", -60), (1.1, "b", rssi)]
    assert edgex_path(rows) == [(0, "a"), (1, "b")][: 1 + moves]


@pytest.mark.parametrize(("profile", "moved_s"), [(DEFAULT_PROFILE, 3), (RETAIL_PROFILE, 93)])
def test_edgex_gives_way_to_a_weaker_antenna_as_the_holder_falls_silent(profile, moved_s):
    rows = [(0, "a", -60), *((time_s, "b", -70) for time_s in range(1, 200))]
    assert edgex_path(rows, profile) == [(0, "a"), (moved_s, "b")]


def test_edgex_forgets_a_tag_after_ten_minutes():
    assert edgex_path([(0, "a", -40), (1000, "b", -80)]) == [(0, "a"), (600, ""), (1000, "b")]


def test_smurfs_window_bridges_misses_and_closes_after_a_departure():
    heard = np.array([mark == "x" for mark in "xxx.x..xx.xxx.xx.........."])
    assert "".join(".x"[int(there)] for there in presence(heard, 0.6)) == "xxxxxxxxxxxxxxxxxx........"


def test_smurf_star_finds_cases_and_moves_when_reads_are_perfect():
    options = {"pallets": 4, "items_per_case": 4, "own_shelves": True, "pallet_tags": False, "duration_s": 1200}
    warehouse = simulate(scenario("changes", read_rate=1, overlap=0, change_interval_s=70, **options)).warehouses[0]
    found = combine(replay(SmurfStar(warehouse.site, Settings(), warehouse.catalog), warehouse.reads(), 300))
    scores = score(warehouse.truth, found.events, found.changes)
    assert scores["location_error"] < 0.5
    assert scores["containment_error"] < 1
    assert scores["change_f"] > 80
