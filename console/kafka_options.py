"""The flags that say where Kafka is, for every command that uses it."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..connectors.kafka.access import DEFAULT_SERVERS, Access
from ..connectors.kafka.topics import DEFAULT_PREFIX


def kafka_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the keyword arguments `access` and `prefix`."""

    @click.option("--kafka", metavar="HOST:PORT", envvar="RFINFER_KAFKA", help=f"Default: {DEFAULT_SERVERS}.")
    @click.option(
        "--kafka-config",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        envvar="RFINFER_KAFKA_CONFIG",
        help="SASL and TLS settings. A cluster needs the file at the same path.",
    )
    @click.option("--topic-prefix", "prefix", default=DEFAULT_PREFIX, help="Topics are called PREFIX.SITE.KIND.")
    @functools.wraps(command)
    def with_access(kafka: str | None, kafka_config: Path | None, **arguments: Any) -> None:
        command(access=Access.of(kafka, kafka_config), **arguments)

    return with_access
