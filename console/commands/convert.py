"""`rfinfer convert`."""

import io
import sys
import tempfile
from pathlib import Path

import click
import pyarrow as pa

from ...connectors.input import InputOptions, load_site
from ...connectors.output.cells import write_csv
from ..input_options import input_options, warn
from ..targets import check_new_file


@click.command("convert")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--rejected",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A new file for the rows that were set aside, each with its line and reason.",
)
@input_options
def command(files: tuple[Path, ...], rejected: Path | None, input_options: InputOptions) -> None:
    """Write any supported export as a reads.csv on standard output, in time order.

    FILE is a file of reads, a site folder, or - for standard input. Several files are merged.
    """
    if rejected:
        check_new_file(rejected)
    with tempfile.TemporaryDirectory(prefix="rfinfer-") as scratch:
        _, recording = load_site(files[0], Path(scratch), input_options, files if len(files) > 1 else ())
        warn(recording.warnings)
        if rejected:
            with rejected.open("xb") as file:
                write_csv(recording.rejected, file, sort=False)
        for index, reads in enumerate(recording.batches()):
            text = io.BytesIO()
            write_csv(_with_decimal_points(reads), text)
            sys.stdout.buffer.write(text.getvalue().partition(b"\n")[2] if index else text.getvalue())
        sys.stdout.buffer.flush()


def _with_decimal_points(reads: pa.Table) -> pa.Table:
    """-54.0 for -54, so that programs which guess a column's type guess the same for every file."""
    rssi = reads["rssi"].combine_chunks().dictionary_encode()
    spelled = pa.array(map(str, rssi.dictionary.to_numpy()), pa.string())
    return reads.drop_columns("rssi").append_column("rssi", spelled.take(rssi.indices))
