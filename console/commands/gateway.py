"""`rfinfer gateway`: take reads from readers, for a site's topic, a file, or both."""

import asyncio
import logging
import math
import signal
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from ...connectors.gateway.config import read_sources
from ...connectors.gateway.forwarder import Forwarder
from ...connectors.gateway.keeper import Keeper, Setup
from ...connectors.gateway.service import Gateway
from ...connectors.gateway.sources.posts import LIMITS
from ...connectors.gateway.storage.recording import Recording
from ...connectors.gateway.storage.spool import Spool
from ...connectors.input import InputOptions, read_site_file
from ...connectors.kafka.access import Access
from ...connectors.kafka.publisher import open_publisher
from ...connectors.kafka.topics import Topics, plain_name
from ...connectors.listening import Address, Listener
from ...errors import InputError
from ...inference.site import Site
from ..input_options import input_options
from ..kafka_options import kafka_options
from ..listen_options import listen_options

DEFAULT_PORT = 8084

_MEGABYTE = 1_000_000


@dataclass(frozen=True)
class _Call:
    readers: Path | None
    llrp: tuple[str, ...]
    r700: tuple[str, ...]
    mqtt: tuple[str, ...]
    site: str | None
    record: Path | None
    spool: Path | None
    spool_limit: float
    sender: str
    grace: float
    patience: float
    address: Address
    access: Access
    prefix: str
    input_options: InputOptions


@click.command()
@click.argument("readers", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--llrp", multiple=True, metavar="NAME=HOST[:PORT]", help="A reader that speaks LLRP. Repeatable.")
@click.option("--r700", multiple=True, metavar="NAME=URL", help="An Impinj R700's event stream. Repeatable.")
@click.option(
    "--mqtt",
    multiple=True,
    metavar="[NAME=]mqtt://HOST/TOPIC",
    help="A topic. Without NAME, a + in it stands where the readers' names do. Repeatable.",
)
@click.option("--site", metavar="SITE", help="Send the reads to this site's topic: its name, folder or site.toml.")
@click.option("--record", type=click.Path(dir_okay=False, path_type=Path), help="Add the reads to this reads.csv.")
@click.option(
    "--spool",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where reads wait for Kafka. Default: rfinfer-spool/SITE.",
)
@click.option(
    "--spool-limit",
    type=click.FloatRange(0.001, 1e9),
    default=1000,
    metavar="MB",
    help="With this much in the spool, no more reads are taken. Default: 1000.",
)
@click.option("--sender", metavar="NAME", default=Setup.name, help="Tells apart the gateways of one site.")
@click.option(
    "--grace",
    type=click.FloatRange(0, 3600),
    default=Setup.grace_s,
    metavar="SECONDS",
    help=f"How long the site's time waits for reads that are on their way. Default: {Setup.grace_s}.",
)
@click.option(
    "--patience",
    type=click.FloatRange(0, 1e7),
    default=Setup.patience_s,
    metavar="SECONDS",
    help=f"How long it waits for a reader that is cut off. Default: {Setup.patience_s}.",
)
@listen_options(DEFAULT_PORT)
@kafka_options
@input_options
def command(**arguments: Any) -> None:
    """Take reads from readers by LLRP, an R700's stream, MQTT and POST /reads/READER, until Ctrl-C.

    READERS is a TOML file that lists connections, as the flags --llrp, --r700 and --mqtt do.
    """
    call = _Call(**arguments)
    if call.site is None and call.record is None:
        raise InputError("say where the reads go: to Kafka with --site SITE, to a file with --record FILE, or both")
    for name in ("spool_limit", "grace", "patience"):
        if math.isnan(getattr(call, name)):
            raise InputError(f"--{name.replace('_', '-')} takes a number")
    sources = read_sources(call.readers, {"llrp": call.llrp, "r700": call.r700, "mqtt": call.mqtt})
    setup = Setup(_site(call), call.input_options, call.sender, call.grace, call.patience)
    with ExitStack() as stack:
        listener = stack.enter_context(closing(Listener(call.address, LIMITS)))
        recording = stack.enter_context(closing(Recording(call.record))) if call.record else None
        spool = forwarder = None
        if call.site is not None:
            topics = Topics(setup.site.name, call.prefix)
            folder = call.spool or Path("rfinfer-spool", plain_name(topics.site))
            spool = stack.enter_context(closing(Spool(folder, topics["reads"], round(call.spool_limit * _MEGABYTE))))
            forwarder = Forwarder(spool, topics.site, partial(open_publisher, call.access, topics, name=call.sender))
        keeper = Keeper(setup, spool, recording)
        _log_to_standard_error()
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: listener.stop()))
        click.echo(f"Listening on {listener.url}")
        asyncio.run(Gateway(setup, keeper, spool, forwarder).run(listener, sources))
        left = f"; {spool.bytes:,} bytes wait in {spool.folder} for the next start" if spool and spool.bytes else ""
        click.echo(f"Took {keeper.totals['reads']:,} reads and set aside {keeper.totals['rejected']:,}{left}")


def _site(call: _Call) -> Site:
    path = Path(call.site or "")
    if call.site and path.is_dir() and not (path / "site.toml").is_file():
        return Site(name=path.resolve().name)
    if call.site and (path.is_dir() or path.suffix == ".toml"):
        return read_site_file(path / "site.toml" if path.is_dir() else path, encoding=call.input_options.encoding)
    if call.site is not None and (not call.site.strip() or "/" in call.site):
        raise InputError(f"--site {call.site!r} is no folder, no site.toml and no site's name")
    return Site(name=call.site or "recording")


def _log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s rfinfer: %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    log = logging.getLogger("rfinfer.connectors.gateway")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
