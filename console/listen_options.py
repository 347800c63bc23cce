"""The flags that say where a server listens, for `gateway` and `serve`."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..connectors.listening import LOOPBACK, Address
from ..errors import InputError

Command = Callable[..., None]


def listen_options(default_port: int) -> Callable[[Command], Command]:
    """Adds the keyword argument `address`. There is no flag for the token itself, as any user can see a command."""

    def decorate(command: Command) -> Command:
        @click.option("--host", default=LOOPBACK, help=f"Default: {LOOPBACK}. Any other than loopback needs a token.")
        @click.option(
            "--port",
            type=click.IntRange(0, 65_535),
            metavar="N",
            default=default_port,
            help=f"Default: {default_port}. 0 takes a free one.",
        )
        @click.option(
            "--token-file",
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            help="Holds the token that every request must bring. Default: the variable RFINFER_TOKEN.",
        )
        @functools.wraps(command)
        def with_address(host: str, port: int, token_file: Path | None, **arguments: Any) -> None:
            token = read_secret(token_file) if token_file else os.environ.get("RFINFER_TOKEN") or None
            command(address=Address(host, port, token), **arguments)

        return with_address

    return decorate


def read_secret(file: Path) -> str:
    """The file's one line, as any editor or shell saves it."""
    data = file.read_bytes()
    try:
        return data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig").strip()
    except UnicodeError:
        raise InputError("this is no text", file) from None
