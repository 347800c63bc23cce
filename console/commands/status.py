"""`rfinfer status`: how the live jobs of a cluster are doing."""

import shlex
from collections.abc import Iterator

import click

from ...jobs.live.rest import DEFAULT_ADDRESS, FlinkCluster
from ...jobs.live.status import JobStatus, SiteStatus, job_status

_READER_STATES = {"silent": "silent", "down": "down", "clock_wrong": "with a wrong clock"}
_READERS_SHOWN = 20


@click.command()
@click.argument("job", required=False)
@click.option("--flink", metavar="HOST:PORT", default=DEFAULT_ADDRESS, show_default=True, envvar="RFINFER_FLINK")
def command(job: str | None, flink: str) -> None:
    """Show each job's last checkpoint, and each site's lag, late and rejected counts and silent readers.

    JOB is a name or an id. Default: all. The exit status is 1 if there is no job, or one is failing.
    """
    cluster = FlinkCluster(flink)
    found = [job_status(cluster, one) for one in ([cluster.find(job)] if job else cluster.jobs())]
    for status in found:
        click.echo("\n".join(_job_lines(status)))
    if not found:
        click.echo(f"No job is running at {cluster.url}.")
    is_well = found and all(status.job.state == "RUNNING" and not status.trouble for status in found)
    click.get_current_context().exit(0 if is_well else 1)


def _job_lines(status: JobStatus) -> Iterator[str]:
    yield f"Job {status.job.name} ({status.job.id}): {status.job.state.lower()}"
    if status.checkpoint is None:
        yield "  last checkpoint: none yet"
    else:
        yield f"  last checkpoint: {status.checkpoint_age_s:,.0f} s ago, {status.checkpoint.removeprefix('file:')}"
    if trouble := status.trouble:
        yield f"  failed{' again' * trouble.is_repeated} {trouble.age_s:,.0f} s ago: {trouble.cause}"
        if trouble.query:
            yield f"  The query {trouble.query!r} keeps failing, which holds up all of the job's results. To go on:"
            yield f"    saved=$(rfinfer cancel {status.job.id})"
            flags = f'--from-savepoint "$saved" --reset-query {shlex.quote(trouble.query)}'
            yield f"    rfinfer submit ... {flags}    # with that query mended or left out"
    for name, site in status.sites.items():
        yield from _site_lines(name, site)


def _site_lines(name: str, site: SiteStatus) -> Iterator[str]:
    metrics = site.metrics
    lag = f"{metrics['input_lag_ms'] / 1000:,.0f} s" if "input_lag_ms" in metrics else "not known yet"
    yield (
        f"  site {name}: lag {lag}, {metrics['tags_held']:,} tags, {metrics['late_total']:,} late, "
        f"{metrics['rejected_total']:,} rejected, {metrics['readers_silent']:,} silent readers"
    )
    for state, words in _READER_STATES.items():
        if readers := sorted(site.readers[state]):
            more = f" and {len(readers) - _READERS_SHOWN:,} more" if len(readers) > _READERS_SHOWN else ""
            yield f"    readers {words}: {', '.join(readers[:_READERS_SHOWN])}{more}"
