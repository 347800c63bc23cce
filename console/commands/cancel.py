"""`rfinfer cancel`: end a live job that cannot take a savepoint."""

import click

from ...errors import RfinferError
from ...jobs.live.rest import DEFAULT_ADDRESS, DEFAULT_JOB_NAME, FlinkCluster


@click.command()
@click.argument("job", default=DEFAULT_JOB_NAME)
@click.option("--flink", metavar="HOST:PORT", default=DEFAULT_ADDRESS, show_default=True, envvar="RFINFER_FLINK")
def command(job: str, flink: str) -> None:
    """End the live job with this name or id at once, and print where its last checkpoint is.

    `submit --from-savepoint` goes on from there. Stop a healthy job with `savepoint --stop` instead.
    """
    cluster = FlinkCluster(flink)
    job_id = cluster.find(job).id
    cluster.cancel(job_id)
    if (checkpoint := cluster.resume_point(job_id)) is None:
        raise RfinferError("the job has ended, but had taken no checkpoint. Submit it again without --from-savepoint")
    click.echo(checkpoint.removeprefix("file:"))
