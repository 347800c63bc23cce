"""`rfinfer cluster`: a Kafka broker and a Flink cluster on this machine."""

from pathlib import Path

import click

from ...deploy.local import LocalCluster

_PORT = click.IntRange(1, 65_535)
_folder = click.option(
    "--dir",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="rfinfer-cluster",
    show_default=True,
    help="Holds the topics, checkpoints, savepoints and logs.",
)


@click.group()
def command() -> None:
    """Start or stop a local Kafka broker and Flink cluster, on loopback and without Docker."""


@command.command()
@_folder
@click.option("--kafka-port", type=_PORT, default=9092, show_default=True)
@click.option("--flink-port", type=_PORT, default=8081, show_default=True)
def start(folder: Path, kafka_port: int, flink_port: int) -> None:
    """Start those of the broker, the JobManager and the TaskManager that do not run."""
    from ...inference.tracker import compile_kernels

    cluster = LocalCluster(folder)
    cluster.start(kafka_port, flink_port)
    # Else each Python worker would compile them in its first round.
    compile_kernels()
    click.echo(f"Kafka: {cluster.kafka}\nFlink: http://{cluster.flink}\nLogs:  {cluster.broker.log.parent}")


@command.command()
@_folder
def stop(folder: Path) -> None:
    """Stop exactly the processes that `start` made. A job ends with them, so take its savepoint first."""
    stopped = LocalCluster(folder).stop()
    click.echo(f"Stopped: {', '.join(stopped)}." if stopped else f"Nothing runs from {folder}.")


@command.command()
@_folder
def status(folder: Path) -> None:
    """Say which of the processes run. The exit status is 1 unless all do."""
    processes = {server.name: server.process() for server in LocalCluster(folder).servers}
    for name, process in processes.items():
        if process is None:
            click.echo(f"{name}: stopped")
        else:
            # The TaskManager runs under a shell that restarts it.
            java = next((child for child in process.children() if child.name() == "java"), process)
            click.echo(f"{name}: running, process {java.pid}")
    click.get_current_context().exit(0 if all(processes.values()) else 1)
