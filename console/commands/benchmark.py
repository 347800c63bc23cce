"""`rfinfer benchmark`."""

import tempfile
from pathlib import Path

import click

from ...evaluation.benchmarks.suite import BENCHMARKS, hardware
from ...evaluation.benchmarks.timing import Bench
from ...inference.tracker import compile_kernels

_NAMES = "\n".join(["\b", *(f"{name:12} {benchmark.__doc__}" for name, benchmark in BENCHMARKS.items())])


@click.command("benchmark", epilog=_NAMES)
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)), metavar="[NAME]...")
@click.option(
    "--size",
    type=click.FloatRange(0.0001, 100),
    default=1.0,
    help="Multiplies the number of items: 0.05 for a trial, above 1 to find a machine's limit.",
)
@click.option(
    "--turns", type=click.IntRange(1), default=3, help="How often each contender of a comparison runs. Its best counts."
)
@click.option(
    "--work",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Where the traces are kept meanwhile, up to 20 GB. Default: the temporary folder.",
)
def command(names: tuple[str, ...], size: float, turns: int, work: Path | None) -> None:
    """Measure speed and memory on simulated traces, and print Markdown tables. NAME defaults to throughput.

    Run nothing else on the machine meanwhile.
    """
    compile_kernels()
    click.echo(f"{hardware()}; size {size:g}; comparisons are the best of {turns}\n")
    for name in names or ("throughput",):
        click.echo(f"## {name}\n\n{BENCHMARKS[name].__doc__}\n")
        with tempfile.TemporaryDirectory(dir=work, prefix="rfinfer-benchmark-") as scratch:
            for table in BENCHMARKS[name](Bench(Path(scratch), size, turns)):
                click.echo(table.markdown() + "\n")
