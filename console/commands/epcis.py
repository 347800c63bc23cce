"""`rfinfer epcis`."""

import sys
from pathlib import Path

import click

from ...connectors.epcis import DEFAULT_BASE_URI, write_epcis
from ...connectors.output import read_site


@click.command("epcis")
@click.argument("folder", metavar="OUT/SITE_NAME", type=click.Path(path_type=Path))
@click.option(
    "--base-uri",
    metavar="URI",
    default=DEFAULT_BASE_URI,
    show_default=True,
    help="Start of the URIs of locations, and of tags that are not EPCs.",
)
def command(folder: Path, base_uri: str) -> None:
    """Print a site's results as a GS1 EPCIS 2.0 JSON-LD document."""
    write_epcis(read_site(folder), sys.stdout, base_uri)
