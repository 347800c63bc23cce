"""`rfinfer query`."""

import csv
import io
import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click
import pyarrow as pa

from ...connectors.output.cells import unguard, write_csv
from ...errors import InputError
from ...sql.query import SHIPPED, parse_query, read_query
from ..progress import progress_line


@click.command("query")
@click.argument("out", type=click.Path(path_type=Path))
@click.argument("sql", metavar="SQL|FILE.sql")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, in the form of the files in alerts/.")
@click.option("--param", "parameters", multiple=True, metavar="NAME=VALUE", help="Set a parameter. Repeatable.")
def command(out: Path, sql: str, as_csv: bool, parameters: Sequence[str]) -> None:
    """Ask Flink SQL of finished results, without inferring again.

    OUT is the output folder of a run, or one site's folder in it. A file that `rfinfer run --query` would take, or the
    name of a shipped query, gives the alerts that it would have given in the run. Any other query sees all sites at
    once, and may aggregate, sort and join freely.
    """
    from ...jobs.files.ask import ask
    from .run import end_quietly

    file, given = _file(sql), _values(parameters)
    parse = partial(parse_query, sql, Path("SQL"), given) if file is None else partial(read_query, file, given)
    end_quietly()
    with progress_line() as progress:
        answer = ask(out, parse, may_stand=file is not None, progress=progress)
    for warning in answer.warnings:
        click.echo(f"warning: {warning}", err=True)
    if as_csv:
        write_csv(answer.rows, sys.stdout.buffer, sort=not answer.is_ordered)
        return
    text = io.BytesIO()
    write_csv(answer.rows, text, sort=not answer.is_ordered)
    _show(text.getvalue().decode(), answer.rows.num_columns)


def _file(argument: str) -> Path | None:
    shipped = {file.stem: file for file in SHIPPED.glob("*.sql")}
    words = argument.lower().split()
    # Unlike Path.is_file, this takes a text that is too long to be a path.
    if os.path.isfile(argument) or (argument.lower().endswith(".sql") and "select" not in words):  # noqa: PTH113
        return Path(argument)
    if len(words) == 1 and argument not in shipped:
        names = ", ".join(sorted(shipped))
        raise InputError(f"{argument!r} is no file and no SELECT, and the shipped queries are {names}")
    return shipped.get(argument)


def _values(parameters: Sequence[str]) -> dict[str, str]:
    """The form that `rfinfer run` takes, with the query's name in front, will do too."""
    given = {}
    for parameter in parameters:
        name, equals, value = parameter.partition("=")
        if not equals:
            raise InputError(f"--param takes NAME=VALUE, such as hours=4, not {parameter!r}")
        given[name.rpartition(".")[2]] = value
    return given


def _show(text: str, width: int) -> None:
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    rows = [row or [""] * width for row in csv.reader(io.StringIO(text, newline=""))]
    cells = (unguard(pa.array(column)).to_pylist() for column in zip(*rows, strict=True))
    columns = [[cell if cell.isprintable() else repr(cell) for cell in column] for column in cells]
    widths = [max(map(len, column)) for column in columns]
    click.echo("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)))
