import pyarrow as pa
import pytest

from rfinfer.connectors.input import load_site
from rfinfer.evaluation.arrays import milliseconds, seconds, timestamps
from rfinfer.evaluation.baselines import DoorRule, RoomRule, TunnelRule
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.truth import Truth
from rfinfer.inference.method import combine, replay
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import POSITIONS, READS

SITE = Site(
    readers=(
        Reader(id="inner", location="door", role="exit", side="inside"),
        Reader(id="outer", location="door", role="exit", side="outside"),
        Reader(id="tunnel", role="belt"),
    )
)
CATALOG = pa.table({"tag_id": ["one", "two"], "kind": ["case", "case"], "type": ["", ""]})


def run(rule, *rows, positions=None):
    """From (second, tag, reader, rssi)."""
    reads = [dict(zip(READS.names, (round(row[0] * 1000), *row[1:]), strict=True)) for row in rows]
    return combine(replay(rule(SITE, CATALOG), pa.Table.from_pylist(reads, READS), 300, positions=positions))


def test_the_door_rule_debounces_across_rounds_and_drops_weak_reads():
    back = [(295, "t", "outer", -50), (305, "t", "inner", -45)]
    passes = run(DoorRule, *back, (330, "t", "inner", -50), (400, "t", "inner", -61)).passes
    assert (seconds(passes["time"]).tolist(), passes["direction"].to_pylist()) == ([305, 330], ["in", "out"])


def test_the_door_rule_with_nothing_above_its_threshold_finds_nothing():
    found = run(DoorRule, (1, "t", "inner", -70))
    assert (len(found.events), len(found.passes)) == (0, 0)


@pytest.mark.parametrize(("rssi", "time_ms", "carton"), [((-40, -50), 10_100, "one"), ((-50, -40), 11_000, "two")])
def test_the_tunnel_rule_weights_times_by_signal_strength(rssi, time_ms, carton):
    cartons = [(10, "one", "tunnel", -40), (11.5, "two", "tunnel", -40)]
    passes = run(TunnelRule, *cartons, (10, "t", "tunnel", rssi[0]), (11.1, "t", "tunnel", rssi[1])).passes
    assert (milliseconds(passes["time"])[1], passes["container"][1].as_py()) == (time_ms, carton)


def test_the_room_rule_follows_the_strongest_read_of_each_burst_and_a_mobile_reader():
    positions = pa.table([timestamps([15]), ["b"], ["yard"]], schema=POSITIONS)
    reads = [(0, "t", "a", -50), (1, "t", "b", -60), (10, "t", "b", -70), (20, "t", "b", -70), (30, "t", "b", -70)]
    events = run(RoomRule, *reads, positions=positions).events
    assert (seconds(events["time"]).tolist(), events["location"].to_pylist()) == ([0, 10, 20], ["a", "b", "yard"])


@pytest.mark.parametrize(
    ("name", "rule", "metric", "expected"),
    [
        ("dock", lambda *given: DoorRule(*given, threshold_dbm=-55), "pass_f", 81),
        ("dock", lambda *given: DoorRule(*given, threshold_dbm=-80), "load_error", 4.2),
        ("line", TunnelRule, "load_error", 0.3),
        ("ward", RoomRule, "location_error", 5.9),
        ("ward-on-change", RoomRule, "location_error", 5.9),
    ],
)
def test_the_rules_come_near_the_figures_known_for_the_outside_traces(
    shared_data, tmp_path, name, rule, metric, expected
):
    given, recording = load_site(shared_data / name, tmp_path)
    found = combine(replay(rule(given.site, given.catalog), recording.table(), 300))
    scores = score(Truth.read(shared_data / name / "truth"), found.events, found.changes, passes=found.passes)
    assert scores[metric] == pytest.approx(expected, rel=0.02, abs=0.3 if expected > 1 else 0.1)
