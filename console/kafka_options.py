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
        help="Properties of Kafka's clients, such as for SASL and TLS. A cluster needs the file at the same path.",
    )
    @click.option("--topic-prefix", "prefix", default=DEFAULT_PREFIX, help="Topics are called PREFIX.SITE.KIND.")
    @click.option(
        "--replication-factor",
        "replicas",
        type=click.IntRange(1, 32_767),
        metavar="N",
        envvar="RFINFER_REPLICATION_FACTOR",
        help="The copies of each topic that is created. Default: the broker's.",
    )
    @functools.wraps(command)
    def with_access(kafka: str | None, kafka_config: Path | None, replicas: int | None, **arguments: Any) -> None:
        command(access=Access.of(kafka, kafka_config, replicas), **arguments)

    return with_access
