"""Objects' state from site to site through real jobs: in a chain, by handoff folder and by `rfinfer migrate`."""

import json
import shutil

import pytest

from rfinfer.connectors.handoffs import Folder, gather
from rfinfer.connectors.output import read_site
from rfinfer.evaluation.metrics import score
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.evaluation.truth import Truth
from rfinfer.inference.handoff import Handoff, merge
from rfinfer.inference.handoff.sharing import state_sizes
from support.handoffs import content
from support.runs import copy_with_reads, results, run_sites
from support.sites import alerts, assert_true_alerts, rfinfer, rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]

WARMER_C = 100


def containment_error(site, out):
    found = read_site(out / site.name)
    return score(Truth.read(site / "truth"), found.events, found.changes)["containment_error"]


def raised(query, *site_folders):
    return sorted((one["time"], one["tag_id"], one["since"]) for at in site_folders for one in alerts(at, query))


def handed_over(site_folder):
    handoffs, set_aside = Folder(site_folder / "handoff").read()
    assert not set_aside
    received = merge(handoffs)
    return Handoff(site_folder.name, received.departures, received.matches)


@pytest.fixture(scope="module")
def cold_chain(flink, tmp_path_factory):
    """Goods rest about six hours at each site, so some exposures alert at the first and the others at the second."""
    folder = tmp_path_factory.mktemp("cold-chain")
    options = {"belts": "all", "pallets": 3, "shelves": 20, "shelf_s": 21_600, "shelf_period_s": 30, "changes": 30}
    sites = simulate(scenario("cold-chain", seed=2, duration_s=15 * 3600, **options)).write(folder, "csv")
    # Far warmer at the second site, to see where each of an alert's temperatures comes from.
    readings = [row | {"temp": float(row["temp"]) + WARMER_C} for row in rows(sites[1] / "temperature.csv")]
    lines = [readings[0], *(map(str, row.values()) for row in readings)]
    (sites[1] / "temperature.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    run_sites(folder / "out", *sites)
    return *sites, folder / "out"


def test_each_exposure_alerts_once_at_the_site_where_it_comes_due(cold_chain):
    first, second, out = cold_chain
    assert assert_true_alerts(out / "dc-1", first)
    for query in ("out_of_freezer", "warm_exposure"):
        crossing = [alert for alert in assert_true_alerts(out / "dc-2", second, query) if alert["temps"][0] < WARMER_C]
        assert crossing
        assert any(alert["temps"][-1] > WARMER_C for alert in crossing)


def test_migrate_hands_over_what_a_finished_run_would(cold_chain, tmp_path):
    first, second, out = cold_chain
    run_sites(tmp_path / "first", first, savepoint_to=tmp_path / "saved")
    rfinfer("migrate", tmp_path / "saved", "--out", tmp_path / "moved")
    last = Handoff("dc-1", handed_over(out / "dc-1").departures).at_last_departure()
    assert gather([tmp_path / "moved"], "dc-2").departures == merge([last]).departures
    run_sites(tmp_path / "out", second, handoff_in=[tmp_path / "moved"])
    assert results(tmp_path / "out" / "dc-2")["events.csv"] == results(out / "dc-2")["events.csv"]
    # An alert that was due in the round that the savepoint left open is raised by the next site.
    for query in ("out_of_freezer", "warm_exposure"):
        assert raised(query, tmp_path / "first" / "dc-1", tmp_path / "out" / "dc-2") == raised(query, *out.glob("dc-*"))


def test_repeated_and_bad_handoffs_are_counted_and_change_nothing(cold_chain, tmp_path):
    _, second, out = cold_chain
    inbox = shutil.copytree(out / "dc-1" / "handoff", tmp_path / "inbox")
    (inbox / "cut.handoff").write_bytes(next(inbox.iterdir()).read_bytes()[:99])
    run_sites(tmp_path / "out", second, handoff_in=[inbox, out / "dc-1"])
    assert results(tmp_path / "out" / "dc-2") == results(out / "dc-2")
    assert content(handed_over(tmp_path / "out" / "dc-2")) == content(handed_over(out / "dc-2"))
    summary = json.loads((tmp_path / "out" / "dc-2" / "summary.json").read_text())
    assert summary["handoffs"]["duplicates"] == summary["handoffs"]["departures"] > 0
    assert summary["handoffs"]["set_aside"] == 1
    assert any("cut.handoff" in warning and "cut short" in warning for warning in summary["warnings"])


def test_a_savepoint_keeps_open_matches_and_handoffs_whose_objects_are_still_to_come(cold_chain, tmp_path):
    _, second, out = cold_chain
    arrivals = sorted({row["tag_id"]: row["time"] for row in reversed(rows(out / "dc-2" / "events.csv"))}.values())
    cut = arrivals[len(arrivals) // 2]
    assert arrivals[0] < cut < arrivals[-1]
    cut = cut.replace("T", " ")
    # Both halves have all the sensor rows.
    before = copy_with_reads(second, tmp_path / "a", lambda lines: [line for line in lines if line < cut])
    after = copy_with_reads(second, tmp_path / "b", lambda lines: [line for line in lines if line >= cut])
    run_sites(tmp_path / "first", before, handoff_in=[out / "dc-1"], savepoint_to=tmp_path / "saved")
    run_sites(tmp_path / "second", after, from_savepoint=tmp_path / "saved", parallelism=2)
    halves = [tmp_path / half / "dc-2" for half in ("first", "second")]
    assert results(*halves) == {name: sorted(lines) for name, lines in results(out / "dc-2").items()}
    assert content(gather(halves, "dc-3")) == content(gather([out / "dc-2"], "dc-3"))


def test_sharing_makes_the_papers_query_state_ten_times_smaller(tmp_path):
    """Cases of 20 frozen items rest for hours. None is a freezer, so both queries have matches open."""
    options = {"pallets": 2, "items_per_case": 20, "shelves": 20, "shelf_s": 14_400, "shelf_period_s": 30}
    chosen = scenario("cold-chain", warehouses=1, duration_s=6 * 3600, changes=10, **options)
    (site,) = simulate(chosen).write(tmp_path, "parquet")
    (site / "tags.csv").write_text((site / "tags.csv").read_text().replace("freezer", "carton"))
    run_sites(tmp_path / "out", site)
    handoff = handed_over(tmp_path / "out" / site.name)
    for query in ("out_of_freezer", "warm_exposure"):
        matches = handoff.matches.filter([name == query for name in handoff.matches["query"].to_pylist()])
        alone, shared, _ = state_sizes(Handoff(site.name, handoff.departures, matches))
        assert len(matches) >= 60
        assert alone >= 10 * shared


@pytest.mark.parametrize("data", ["simulated", "outside"])
def test_sites_without_a_belt_know_the_cases_from_a_few_bytes_each(data, request, tmp_path):
    if data == "outside":
        sites = sorted((request.getfixturevalue("shared_data") / "chain").iterdir())
    else:
        sites = simulate(scenario("chain", pallets=4, shelves=15)).write(tmp_path, "parquet")
    run_sites(tmp_path / "out", *sites)
    assert containment_error(sites[-1], tmp_path / "out") <= 1
    for site in sites:
        size_bytes = sum(file.stat().st_size for file in (tmp_path / "out" / site.name / "handoff").iterdir())
        assert 0 < size_bytes <= 16 * len(handed_over(tmp_path / "out" / site.name).tag_ids())


@pytest.mark.parametrize("by_migrate", [False, True], ids=["chain", "migrate"])
def test_the_outside_cold_chain_raises_its_true_alerts(shared_data, by_migrate, tmp_path):
    first, second = sorted((shared_data / "cold").iterdir())
    if by_migrate:
        run_sites(tmp_path / "first", first, savepoint_to=tmp_path / "saved")
        rfinfer("migrate", tmp_path / "saved", "--out", tmp_path / "moved")
        run_sites(tmp_path / "out", second, handoff_in=[tmp_path / "moved"])
    else:
        run_sites(tmp_path / "out", first, second)
    assert not assert_true_alerts(tmp_path / ("first" if by_migrate else "out") / "dc-1", first)
    crossing = assert_true_alerts(tmp_path / "out" / "dc-2", second)
    # Six hours of heartbeats, less the way between the sites. The second site has had no object for so long.
    assert min(len(alert["temps"]) for alert in crossing) > 65
