"""`--history window` through the pandas aggregate."""

import pytest

from rfinfer.connectors.output import read_site
from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.settings import Settings
from support.runs import copy_with_reads, results, run_sites

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]

WINDOW = {"history": "window"}


def test_the_window_gives_the_ordinary_outputs_and_goes_on_from_a_savepoint(tmp_path):
    from rfinfer.inference.tracker import infer_window

    simulation = simulate(scenario("lab-t5"))
    [warehouse], [site] = simulation.warehouses, simulation.write(tmp_path / "in", "csv")
    run_sites(tmp_path / "whole", site, settings=WINDOW)
    output = read_site(tmp_path / "whole" / site.name)
    assert len(output.changes) > 0
    assert len(output.passes) > 0
    assert output.summary["handoffs"]["sent"] == len(set(output.events["tag_id"].to_pylist()))

    # The third round's window holds every read so far, so what stands at its frontier is what the core makes of those.
    reads, settings = warehouse.reads(), Settings(**WINDOW)
    times_s = reads["time"].cast("int64").to_numpy() // 1000
    until_s = (times_s[0] // settings.round_s + 3) * settings.round_s
    core = infer_window(reads.filter(times_s < until_s), warehouse.site, settings, warehouse.catalog)
    job_sees, core_sees = (
        {
            row["tag_id"]: row["container"]
            for row in events.to_pylist()
            if row["time"].timestamp() < until_s - settings.lag_s
        }
        for events in (output.events, core)
    )
    assert job_sees == core_sees

    middle = len(reads) // 2
    before = copy_with_reads(site, tmp_path / "a" / site.name, lambda lines: lines[:middle])
    after = copy_with_reads(site, tmp_path / "b" / site.name, lambda lines: lines[middle:])
    run_sites(tmp_path / "first", before, settings=WINDOW, savepoint_to=tmp_path / "saved")
    run_sites(tmp_path / "second", after, from_savepoint=tmp_path / "saved", parallelism=2)
    whole, first, second = (tmp_path / name / site.name for name in ("whole", "first", "second"))
    assert results(first, second) == {name: sorted(lines) for name, lines in results(whole).items()}
