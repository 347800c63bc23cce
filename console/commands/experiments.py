"""`rfinfer experiments`."""

import tempfile
import time
from pathlib import Path

import click

from ...connectors.input import load_site
from ...errors import InputError
from ...evaluation.experiments import suite
from ...evaluation.experiments.real_data import Recorded
from ...evaluation.experiments.results import Findings
from ...evaluation.experiments.trials import Scale


@click.command("experiments", epilog=f"NAME is one of: {', '.join([*suite.SIMULATED, *suite.REAL])}.")
@click.argument("names", nargs=-1, type=click.Choice([*suite.SIMULATED, *suite.REAL]), metavar="[NAME]...")
@click.option(
    "--page",
    type=click.Path(dir_okay=False, path_type=Path),
    default="experiments.md",
    show_default=True,
    help="The Markdown page to write or bring up to date. Plots go in a folder of the same name.",
)
@click.option(
    "--real-data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of outside recordings, such as conveyor and store.",
)
@click.option("--seeds", type=click.IntRange(1), default=Scale.seeds, show_default=True, help="Where several are used.")
@click.option("--quick", is_flag=True, help="Tiny traces and two points a sweep: a trial run, not figures to quote.")
@click.option(
    "--through-job",
    is_flag=True,
    help="For targets, dock-doors, packing-line, rooms and handheld, score the files of `rfinfer run`. It is slower.",
)
def command(
    names: tuple[str, ...], page: Path, real_data: Path | None, seeds: int, quick: bool, through_job: bool
) -> None:
    """Rerun the paper's experiments and the project's own, all of them or those named."""
    if page.suffix != ".md":
        raise InputError("the page must be a Markdown file, ending in .md", page)
    chosen = suite.choose(names, real_data)
    if not suite.can_plot():
        click.echo("No plots are drawn, since matplotlib is missing. The extra rfinfer[plots] has it.", err=True)
    suite.warm_up()
    for name in chosen:
        started = time.perf_counter()
        if real_data is not None and name in suite.REAL:
            findings = _on_recording(name, real_data / name)
        else:
            findings = suite.SIMULATED[name](Scale(seeds, quick, through_job))
        suite.write_section(page, name, findings)
        click.echo("\n\n".join([f"## {name} ({time.perf_counter() - started:.0f} s)", *suite.tables(findings), ""]))
    click.echo(f"Written to {page}")


def _on_recording(name: str, folder: Path) -> Findings:
    with tempfile.TemporaryDirectory() as scratch:
        given, recording = load_site(folder, Path(scratch))
        return suite.REAL[name](Recorded(folder, given.site, given.catalog, recording.table()))
