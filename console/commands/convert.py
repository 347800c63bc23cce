"""`rfinfer convert`."""

import io
import sys
import tempfile
from pathlib import Path

import click

from ...connectors.input import InputOptions, load_site
from ...connectors.output.cells import reads_with_decimal_points, write_csv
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
            write_csv(reads_with_decimal_points(reads), text)
            sys.stdout.buffer.write(text.getvalue().partition(b"\n")[2] if index else text.getvalue())
        sys.stdout.buffer.flush()
