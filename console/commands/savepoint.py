"""`rfinfer savepoint`: take a savepoint of a live job, or stop the job with one."""

from pathlib import Path

import click

from ...jobs.live.rest import DEFAULT_ADDRESS, DEFAULT_JOB_NAME, FlinkCluster


@click.command()
@click.argument("job", default=DEFAULT_JOB_NAME)
@click.option("--flink", metavar="HOST:PORT", default=DEFAULT_ADDRESS, show_default=True, envvar="RFINFER_FLINK")
@click.option("--to", "folder", metavar="DIR", help="A path or URI that the cluster reaches. Default: the cluster's.")
@click.option("--stop", is_flag=True, help="Stop the job, leaving its rounds and matches open.")
def command(job: str, flink: str, folder: str | None, stop: bool) -> None:
    """Take a savepoint of the live job with this name or id, and print where it is."""
    if folder and ":/" not in folder:
        folder = str(Path(folder).absolute())
    cluster = FlinkCluster(flink)
    click.echo(cluster.savepoint(cluster.find(job), folder, stop=stop).removeprefix("file:"))
