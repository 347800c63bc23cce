"""`rfinfer soak`: try the live job under faults, on a broker and a cluster of its own."""

import tempfile
from contextlib import nullcontext
from pathlib import Path

import click

from ...errors import RfinferError
from ..targets import check_new_folder


@click.command()
@click.option("--faults", type=click.IntRange(1, 1000), default=30, show_default=True, help="How many there are.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Of the site and the faults.")
@click.option(
    "--items",
    type=click.IntRange(200),
    metavar="N",
    help="Instead, kill the TaskManager of a site with so many items once, and measure its memory.",
)
@click.option(
    "--work", type=click.Path(path_type=Path), help="A new folder in which to keep the site, the topics and the logs."
)
def command(faults: int, seed: int, items: int | None, work: Path | None) -> None:
    """Run a simulated live site under faults, and compare its results with those of an undisturbed replay.

    The faults hit a broker and a cluster that it starts on 127.0.0.1. The exit status is 1 if any row differs.
    """
    from ...evaluation.benchmarks.live.faults import soak
    from ...evaluation.benchmarks.live.large_site import survive
    from ...inference.tracker import compile_kernels

    if work:
        check_new_folder(work)
    compile_kernels()
    with nullcontext(str(work)) if work else tempfile.TemporaryDirectory(prefix="rfinfer-soak-") as name:
        folder = Path(name).absolute()
        found = survive(folder, items, click.echo) if items else soak(folder, faults, seed, click.echo)
    for one in found:
        click.echo(f"{one.kind}: {one.expected:,} expected, {one.missing:,} missing, {one.surplus:,} surplus")
    if any(one.missing or one.surplus for one in found):
        raise RfinferError("the live job's results differ from the replay's; --work keeps them")
