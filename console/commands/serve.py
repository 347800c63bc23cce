"""`rfinfer serve`: the API and the page."""

from contextlib import closing, suppress
from pathlib import Path

import click

from ...connectors.jars import cache_folder
from ...connectors.listening import Address, Limits, Listener
from ..input_options import warn
from ..listen_options import listen_options

DEFAULT_PORT = 8085


@click.command("serve")
@click.argument("out", type=click.Path(path_type=Path))
@listen_options(DEFAULT_PORT)
@click.option(
    "--database",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the database, which is rebuilt if it is lost. Default: ~/.cache/rfinfer/serve.",
)
def command(out: Path, address: Address, folder: Path | None) -> None:
    """Show results on a page that updates itself, and answer for them in JSON.

    OUT is the --out folder of a finished `rfinfer run`. The API is described at /openapi.json.
    """
    from ..serve.database import Database
    from ..serve.from_files import Files
    from ..serve.server import favour_requests, serve

    folder = folder or cache_folder().with_name("serve")
    with closing(Listener(address, Limits())) as listener, suppress(KeyboardInterrupt):
        source = Files(out, Database(folder, str(out.resolve())), _warn)
        favour_requests()
        click.echo(f"Listening on {listener.url}")
        serve(source, listener, stale_s=0)


def _warn(text: str) -> None:
    warn([text])
