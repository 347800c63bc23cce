"""`rfinfer trace`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import click
import pyarrow as pa

from ...connectors.epcis import epc_uri
from ...connectors.output import read_site, site_folders
from ...connectors.output.cells import iso_times, write_csv
from ...connectors.output.history import History, history_of


@click.command("trace")
@click.argument("out", type=click.Path(path_type=Path))
@click.argument("tag")
@click.option("--csv", "as_csv", is_flag=True, help="Print only the path, in the columns of events.csv.")
def command(out: Path, tag: str, as_csv: bool) -> None:
    """Show where one object went and what it was packed in, at every site of a run.

    OUT is the output folder of a run. TAG is the id as hex, an EPC URI, base64 or a name.
    """
    history = history_of([read_site(folder) for folder in site_folders(out)], tag)
    if as_csv:
        write_csv(history.events, sys.stdout.buffer, sort=False)
    else:
        click.echo("\n".join(_lines(history)))


def _lines(history: History) -> Iterator[str]:
    labels = [history.tag_id, *history.events["kind"][-1:].to_pylist(), history.type, epc_uri(history.tag_id)]
    yield "  ".join(_printable(label) for label in labels if label)
    parts = {
        "Path": history.events.select(["time", "site", "location", "container", "confidence"]),
        "Passes": history.passes.drop_columns("tag_id"),
        "Changes of container": history.changes.drop_columns("tag_id"),
        "Alerts": history.alerts,
        "Contents at the end": history.contents.select(["tag_id", "kind", "confidence"]),
    }
    for title, table in parts.items():
        if len(table):
            yield f"\n{title}"
            yield from _aligned(table)


def _aligned(table: pa.Table) -> Iterator[str]:
    columns = [[name, *_cells(table[name])] for name in table.column_names]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  ".join(["", *map(str.ljust, row, widths)]).rstrip()


def _cells(column: pa.ChunkedArray) -> list[str]:
    if pa.types.is_timestamp(column.type):
        return iso_times(column).to_pylist()
    if pa.types.is_boolean(column.type):
        return ["yes" if holds else "no" for holds in column.to_pylist()]
    if pa.types.is_floating(column.type):
        return [f"{share:.3f}" for share in column.fill_null(0).to_pylist()]
    return [_printable(text) or "-" for text in column.to_pylist()]


def _printable(text: str) -> str:
    """Control characters in a name must not reach the terminal."""
    return text if text.isprintable() else repr(text)
