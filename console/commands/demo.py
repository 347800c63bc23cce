"""`rfinfer demo`: a simulated cold chain in which an alert starts at one site and fires at the next."""

import shlex
import tempfile
from pathlib import Path

import click

from ...connectors.output import read_site
from ...errors import InputError, RfinferError
from ...evaluation.simulator import scenario, simulate
from .run import run_and_report
from .serve import DEFAULT_PORT

# Goods rest under five hours at each site, so neither alone sees the six hours that the query waits for.
COLD_CHAIN = scenario(
    "cold-chain",
    belts="all",
    pallets=3,
    shelves=20,
    shelf_s=15_000,
    shelf_period_s=30,
    changes=30,
    duration_s=10 * 3600,
)
_SITES = ("dc-1", "dc-2")
_QUERY = "out_of_freezer"
_MANIFEST = "simulation.json"


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to work in. Default: demo, or with --live demo-live.",
)
@click.option("--live", is_flag=True, help="Instead, run a simulated dock from its readers to its page, until Ctrl-C.")
@click.option("--port", type=click.IntRange(0, 65_535), default=DEFAULT_PORT, metavar="N", help="Of the live page.")
def command(out: Path | None, live: bool, port: int) -> None:
    """Simulate a cold chain of two sites, and run the Flink job on it.

    The input goes to OUT/sites and the results to OUT/results. A second call uses that input again, with any edits.
    """
    from ...jobs.files.request import Request
    from ..live_demo import run_live_demo

    if live:
        run_live_demo(out or Path("demo-live"), port)
        return
    out = out or Path("demo")
    sites, results = out / "sites", out / "results"
    if not (sites / _MANIFEST).is_file():
        _simulate_into(sites)
    click.echo(f"Simulated input is in {sites}: frozen items leave their freezer cases at dc-1, then travel to dc-2.")
    folders = [sites / name for name in _SITES]
    click.echo(f"\n$ rfinfer run {shlex.join(map(str, [*folders, '--out', results]))}")
    run_and_report(Request(sites=folders, out=results))
    _explain(results)


def _simulate_into(sites: Path) -> None:
    out = sites.parent
    if out.exists() and any(not entry.name.startswith(".") for entry in out.iterdir()):
        raise InputError("this folder holds something other than the demo; choose another --out", out)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".") as scratch:
        draft = Path(scratch, sites.name)
        simulate(COLD_CHAIN).write(draft, "csv")
        (draft / _MANIFEST).write_text(COLD_CHAIN.model_dump_json(indent=2) + "\n", "utf-8")
        draft.rename(sites)


def _explain(results: Path) -> None:
    last = results / _SITES[-1]
    alerts = read_site(last).alerts.get(_QUERY)
    if alerts is None or not len(alerts):
        raise RfinferError(f"the demo raised no {_QUERY} alert; if its input was edited, delete {results.parent}")
    first = alerts.slice(0, 1).to_pylist()[0]
    click.echo(
        f"\n{len(alerts)} frozen items were out of a freezer for over six hours, which neither site could see alone.\n"
        f"The first was taken out at dc-1 at {first['since']}. Its open match went along in a handoff,\n"
        f"and dc-2 raised the alert at {first['time']}.\n\n"
        f"  Report:    {results / 'report.html'}\n"
        f"  Alerts:    {last / 'alerts' / _QUERY}.csv\n"
        f"  Its path:  rfinfer trace {shlex.join([str(results), first['tag_id']])}"
    )
