"""`rfinfer publish`: send reads and what goes with them to a site's topics."""

import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import Any, cast, get_args

import click

from ...connectors.handoffs import gather
from ...connectors.input import InputOptions, SideFiles, load_site, open_site, stream_reads
from ...connectors.kafka.access import Access
from ...connectors.kafka.publisher import Format, Publisher, open_publisher, play
from ...connectors.kafka.topics import MEASUREMENTS, Topics
from ...errors import InputError
from ...inference.site import Site
from ...jobs.flink.scratch import scratch_folder
from ..input_options import input_options, warn
from ..kafka_options import kafka_options

_STDIN = Path("-")


@dataclass(frozen=True)
class _Call:
    source: Path
    site: str | None
    kind: str
    speed: float | None
    more: bool
    follow: bool
    message_format: Format
    sender: str
    access: Access
    prefix: str
    input_options: InputOptions

    def site_folder(self) -> Path | None:
        """What --site names, if that is a site folder or a site.toml and not just a name."""
        path = Path(self.site or "")
        return path if self.site and (path.is_dir() or (path.suffix == ".toml" and path.is_file())) else None

    def described_site(self) -> Site:
        if self.site is None:
            raise InputError("say which site this is for with --site: its name, folder or site.toml")
        folder = self.site_folder()
        return open_site(folder, self.input_options).site if folder else Site(name=self.site)

    def publisher(self, site: str) -> AbstractContextManager[Publisher]:
        return open_publisher(self.access, Topics(site, self.prefix), self.message_format, self.sender)


@click.command()
@click.argument("source", type=click.Path(allow_dash=True, path_type=Path))
@click.option("--site", metavar="SITE", help="The site's name, folder or site.toml, unless SOURCE is its folder.")
@click.option(
    "--kind", type=click.Choice([*MEASUREMENTS, "handoffs"]), default="reads", help="What a file holds. Default: reads."
)
@click.option(
    "--speed",
    type=click.FloatRange(0, 1e9, min_open=True),
    metavar="FACTOR",
    help="1 is the recorded speed. Default: at once.",
)
@click.option("--more", is_flag=True, help="The recording goes on in a later call, so run no final round.")
@click.option("--follow", is_flag=True, help="Send standard input line by line as it arrives.")
@click.option(
    "--format",
    "message_format",
    type=click.Choice(get_args(Format)),
    default="frames",
    help="Many reads in a message, or one JSON message each. Default: frames.",
)
@click.option("--sender", metavar="NAME", default="", help="Tells apart recordings sent to one site at the same time.")
@kafka_options
@input_options
def command(**arguments: Any) -> None:
    """Send a site folder, a file, or standard input (-) to a site's topics, and create those that are missing."""
    call = _Call(**arguments)
    if call.follow and (call.source != _STDIN or call.kind != "reads" or call.speed):
        raise InputError("--follow takes reads from standard input (-), and no --speed")
    send = _follow if call.follow else _recording if call.kind == "reads" else _side_file
    site, publisher = send(call)
    warn(publisher.warnings)
    sent = ", ".join(f"{count:,} {kind}" for kind, count in publisher.rows.items() if count)
    click.echo(f"Rows sent to {Topics(site, call.prefix)['*']}: {sent or 'none'}")


def _recording(call: _Call) -> tuple[str, Publisher]:
    whole_site = call.source.is_dir() or call.source.suffix == ".toml"
    name = None if whole_site and call.site is None else call.described_site().name
    folder = None if whole_site else call.site_folder()
    with scratch_folder() as scratch:
        given, recording = load_site(
            folder or call.source, scratch, call.input_options, [call.source] if folder else []
        )
        # Only the job's own site.toml can tell whether a reader is listed.
        warn(given.warnings if whole_site or folder else recording.warnings)
        name = name or given.site.name
        with call.publisher(name) as publisher:
            publisher.set_aside(recording.rejected)
            publisher.hand_in(gather([], name, memories=recording.user_memory))
            if whole_site:
                publisher.set_aside(given.rejected)
                publisher.send("catalog", given.catalog)
            beside = {"sensors": given.sensors, "positions": given.positions} if whole_site else {}
            play(publisher, recording.batches(), beside, call.speed, end=not call.more)
    return name, publisher


def _follow(call: _Call) -> tuple[str, Publisher]:
    site = call.described_site()
    with call.publisher(site.name) as publisher:
        for parsed in stream_reads(cast(BufferedReader, sys.stdin.buffer), call.input_options, site):
            publisher.send("reads", parsed.table)
            publisher.set_aside(parsed.rejected)
            publisher.flush()
    return site.name, publisher


def _side_file(call: _Call) -> tuple[str, Publisher]:
    site = call.described_site()
    if call.kind == "handoffs":
        received = gather([call.source], site.name)
        warn(f"the handoff {origin} was set aside: {cause}" for origin, cause in received.set_aside)
        with call.publisher(site.name) as publisher:
            publisher.hand_in(received)
        return site.name, publisher
    files = SideFiles(call.input_options, site)
    table = getattr(files, call.kind)(call.source)
    warn(files.warnings)
    with call.publisher(site.name) as publisher:
        publisher.set_aside(files.rejected)
        publisher.send(call.kind, table)
    return site.name, publisher
