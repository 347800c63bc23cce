"""`rfinfer run`: replay recorded reads through the Flink job."""

import logging
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...errors import RfinferError
from ..input_options import input_options
from ..progress import progress_line
from ..query_options import query_options
from ..settings_options import settings_options

if TYPE_CHECKING:
    from ...jobs.files.request import Request
    from ...jobs.files.run import Finished

_PATH = click.Path(path_type=Path)
_MAX_PARALLELISM = 128


class _ManyReads(click.Command):
    """Lets `--reads` take every path up to the next option, as a shell's wildcard gives them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled_out: list[str] = []
        listing = False
        for argument in args:
            if argument.startswith("-") and argument != "-":
                listing = argument.partition("=")[0] == "--reads"
            elif listing and spelled_out[-1] != "--reads":
                spelled_out.append("--reads")
            spelled_out.append(argument)
        return super().parse_args(ctx, spelled_out)


@click.command("run", cls=_ManyReads)
@click.argument("sites", metavar="SITE...", nargs=-1, required=True, type=_PATH)
@click.option("--out", required=True, type=_PATH, metavar="OUT", help="The folder for the results.")
@click.option("--reads", multiple=True, type=_PATH, metavar="PATH...", help="In place of the folder's reads.")
@settings_options
@query_options
@click.option(
    "--handoff-in", multiple=True, type=_PATH, metavar="DIR", help="State of objects from elsewhere. Repeatable."
)
@click.option(
    "--savepoint-to", type=_PATH, metavar="DIR", help="Stop into a savepoint, leaving rounds and matches open."
)
@click.option("--from-savepoint", type=_PATH, metavar="DIR", help="A savepoint, or a folder of them: the newest.")
@click.option(
    "--parallelism",
    type=click.IntRange(1, _MAX_PARALLELISM),
    default=1,
    metavar="N",
    help="Subtasks that share the groups and queries. It never changes the results. Default: 1.",
)
@click.option(
    "--state-backend",
    type=click.Choice(["auto", "heap", "rocksdb"]),
    default="auto",
    help="Where Flink keeps state. Default: rocksdb if it will be large.",
)
@click.option(
    "--python-mode",
    type=click.Choice(["auto", "thread", "process"]),
    default="auto",
    help="Python inside the JVM or beside it. Default: thread, where Python has a shared library.",
)
@input_options
def command(**arguments: Any) -> None:
    """Infer locations and containers from recorded reads, and run the queries.

    SITE is a site folder or one reads file. Give several upstream first, and handoffs flow from each to the later ones.
    """
    from ...jobs.files.request import Request

    run_and_report(Request(**arguments))


def run_and_report(request: "Request") -> "Finished":
    """Run with a progress line, and print the summary."""
    from ...jobs.files.run import run
    from ..report import write_report

    end_quietly()
    with progress_line() as progress:
        finished = run(request, write_report, progress)
    for folder, summary in finished.summaries.items():
        for warning in summary["warnings"]:
            click.echo(f"warning: {warning}", err=True)
        click.echo(_describe(folder, summary))
    for savepoint in finished.savepoints:
        click.echo(f"Savepoint: {savepoint}")
    click.echo(f"Report: {finished.report}")
    if finished.failures:
        raise RfinferError("\n  ".join([*finished.failures, "The results are complete but for those alerts."]))
    return finished


def end_quietly() -> None:
    """Let a command that runs Flink clean up after itself, however it is ended."""
    # When the JVM dies, py4j logs a stack trace for each call, and our own message says all there is to say.
    logging.getLogger().addHandler(logging.NullHandler())
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) == signal.SIG_DFL:
            signal.signal(ending, lambda number, _frame: sys.exit(128 + number))


def _describe(folder: Path, summary: dict[str, Any]) -> str:
    found = [_count(summary["events"], "event"), _count(summary["changes"], "change")]
    lines = [f"{summary['site']}: {_count(summary['reads'], 'read')} of {_count(summary['tags'], 'tag')} gave "]
    lines[0] += " and ".join(found)
    if summary["passes"]:
        lines.append(f"passes: {summary['passes']:,}")
    if summary["alerts"]:
        lines.append("alerts: " + ", ".join(f"{count:,} {name}" for name, count in summary["alerts"].items()))
    else:
        lines.append("no query ran; summary.json says what each one lacks")
    if summary["handoffs"]["departures"] or summary["handoffs"]["sent"]:
        lines.append(f"handoffs: {summary['handoffs']['departures']:,} in, {summary['handoffs']['sent']:,} out")
    lines += [
        f"{_count(summary[kind], 'row')} {kind}: see {kind}.csv" for kind in ("rejected", "late") if summary[kind]
    ]
    return "\n  ".join([*lines, f"results: {folder}"])


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
