"""`rfinfer serve`: the API and the page, for finished results or for live sites."""

from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import click

from ...connectors.input import open_site
from ...connectors.jars import cache_folder
from ...connectors.kafka.access import Access
from ...connectors.listening import Address, Limits, Listener
from ...errors import InputError
from ..input_options import warn
from ..kafka_options import kafka_options
from ..listen_options import listen_options

DEFAULT_PORT = 8085


@click.command("serve")
@click.argument("paths", metavar="OUT | SITE...", nargs=-1, type=click.Path(path_type=Path))
@click.option("--site", "names", multiple=True, metavar="NAME", help="A live site by its name. Repeatable.")
@listen_options(DEFAULT_PORT)
@click.option(
    "--database",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the database, which is rebuilt if it is lost. Default: ~/.cache/rfinfer/serve.",
)
@click.option(
    "--stale-after",
    "stale_s",
    type=click.IntRange(1),
    default=60,
    metavar="SECONDS",
    help="How far a live job may be behind before its results count as stale. Default: 60.",
)
@kafka_options
def command(
    paths: tuple[Path, ...],
    names: tuple[str, ...],
    address: Address,
    folder: Path | None,
    stale_s: int,
    access: Access,
    prefix: str,
) -> None:
    """Show results on a page that updates itself, and answer for them in JSON.

    OUT is the --out folder of a finished `rfinfer run`. SITE is the folder or site.toml of a site that `rfinfer submit`
    runs live, whose results are then read from Kafka. The API is described at /openapi.json.
    """
    from ..serve.database import Database
    from ..serve.server import favour_requests, serve
    from ..serve.sources.from_files import Files
    from ..serve.sources.from_topics import LiveTopics
    from ..serve.sources.source import Source

    live = _live_sites(paths, names)
    folder = folder or cache_folder().with_name("serve")
    with closing(Listener(address, Limits())) as listener, suppress(KeyboardInterrupt):
        source: Source
        if live:
            source = LiveTopics(live, access, prefix, Database(folder, repr([access.servers, prefix, live])), _warn)
        else:
            source = Files(paths[0], Database(folder, str(paths[0].resolve())), _warn)
        favour_requests()
        click.echo(f"Listening on {listener.url}")
        serve(source, listener, stale_s)


def _live_sites(paths: Sequence[Path], names: Sequence[str]) -> list[str]:
    """Their names, or none if the one path holds finished results."""
    finished = [path for path in paths if any(path.glob("events.csv")) or any(path.glob("*/events.csv"))]
    if finished and len([*paths, *names]) > 1:
        raise InputError("holds finished results, which are served alone", finished[0])
    if finished:
        return []
    if not paths and not names:
        raise InputError("say what to serve: the --out folder of a run, a live site's folder, or --site NAME")
    for path in paths:
        inside = {entry.name.lower().partition(".")[0] for entry in path.glob("*")}
        if path.suffix.lower() != ".toml" and inside.isdisjoint(("site", "tags", "reads")):
            cause = "holds neither results nor a site" if path.is_dir() else "is not a folder"
            raise InputError(f"{cause}; give the --out folder of a run, a live site's folder, or --site NAME", path)
    return sorted({*names, *(open_site(path).site.name for path in paths)})


def _warn(text: str) -> None:
    warn([text])
