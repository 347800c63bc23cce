"""`rfinfer jars`: fetch the JVM libraries ahead of their first use."""

import click

from ...connectors.jars import KAFKA_BROKER, KAFKA_BROKER_LOGGING, KAFKA_CONNECTOR, KAFKA_OAUTH, jars


@click.command()
@click.option("--broker", is_flag=True, help="Also those of the local broker.")
@click.option("--oauth", is_flag=True, help="Also those of a login to Kafka by OAuth.")
def command(broker: bool, oauth: bool) -> None:
    """Fetch the JVM libraries of live operation into RFINFER_JARS or the cache, and list them."""
    for library in (KAFKA_CONNECTOR, *[KAFKA_BROKER, KAFKA_BROKER_LOGGING] * broker, *[KAFKA_OAUTH] * oauth):
        for jar in jars(library):
            click.echo(jar)
