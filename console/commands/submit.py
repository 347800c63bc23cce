"""`rfinfer submit`: start the live job on a Flink cluster."""

from pathlib import Path
from typing import Any

import click

from ...errors import InputError
from ...inference.settings import Settings
from ...jobs.live.rest import DEFAULT_ADDRESS, DEFAULT_JOB_NAME
from ...udfs.live.site_clock import Timing
from ..input_options import input_options, warn
from ..kafka_options import kafka_options
from ..query_options import query_options
from ..settings_options import settings_options

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_TIMING = {"grace_s": "--grace", "patience_s": "--patience", "lookup_s": "--lookup-wait", "catch_up_s": "--catch-up"}
_MAX_PARALLELISM = 128


def _pairs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in pair for pair in given):
        raise click.BadParameter("write KEY=VALUE")
    return {pair.partition("=")[0]: pair.partition("=")[2] for pair in given}


def _timing_option(name: str) -> Any:
    about = Timing.model_fields[name]
    help_text = f"{about.description} Default: {about.default}."
    seconds = click.IntRange(about.metadata[0].ge)
    return click.option(_TIMING[name], name, type=seconds, default=about.default, metavar="SECONDS", help=help_text)


@click.command()
@click.argument("sites", metavar="SITE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--flink", metavar="HOST:PORT", default=DEFAULT_ADDRESS, show_default=True, envvar="RFINFER_FLINK")
@click.option("--name", default=DEFAULT_JOB_NAME, show_default=True, help="The job's name.")
@kafka_options
@click.option(
    "--reads-topic",
    "reads_topics",
    multiple=True,
    metavar="[SITE=]TOPIC",
    help="Also take reads from this topic, which is neither changed nor written to.",
)
@click.option("--peer", "peers", multiple=True, metavar="NAME", help="A site to ask about arrivals, and to answer.")
@click.option("--ddl", type=_FILE, metavar="FILE.sql", help="Flink SQL tables as further sources and sinks.")
@click.option("--no-kafka", is_flag=True, help="Use only the tables of --ddl.")
@click.option("--jar", "jars", multiple=True, type=_FILE, help="A connector or format that --ddl needs.")
@settings_options
@query_options
@_timing_option("grace_s")
@_timing_option("patience_s")
@_timing_option("lookup_s")
@_timing_option("catch_up_s")
@click.option("--from-savepoint", metavar="DIR", help="A savepoint or checkpoint, or a folder: these sites' newest.")
@click.option("--drop-site", "dropped", multiple=True, metavar="NAME", help="A site of the savepoint to leave out.")
@click.option("--from-start", is_flag=True, help="Let a site without state start over, although it has had results.")
@click.option("--parallelism", type=click.IntRange(1, _MAX_PARALLELISM), metavar="N", help="Default: 1.")
@click.option(
    "--checkpoint",
    type=click.IntRange(1, 600),
    metavar="SECONDS",
    help="Time between checkpoints, at which results become visible. Default: 10.",
)
@click.option("-D", "options", multiple=True, callback=_pairs, metavar="KEY=VALUE", help="Any Flink option.")
@input_options
def command(**given: Any) -> None:
    """Run sites live on a Flink cluster, from Kafka to Kafka.

    SITE is a site folder or its site.toml. Its reads and temperatures are not sent: `rfinfer publish` does that.
    The sites of one job are each other's peers. The same job starts with `flink run -pym rfinfer submit SITE...`.
    """
    from ...jobs.live.spec import LiveJob, open_sites, with_reads_topics
    from ...jobs.live.submit import Submission, submit

    if given["no_kafka"] and not given["ddl"]:
        raise InputError("--no-kafka needs a --ddl file with the tables to use instead")
    if given["no_kafka"] and given["reads_topics"]:
        raise InputError("--reads-topic names a topic of Kafka's, which --no-kafka leaves out")
    peers = None if given["no_kafka"] else given["peers"]
    settings, queries = Settings(**given["settings"]), (given["query_files"], given["parameters"])
    sites = open_sites(given["sites"], given["input_options"], *queries, peers, settings.retention_s)
    warn(warning for site in sites for warning in site.given.warnings)
    job = LiveJob(
        given["name"],
        with_reads_topics(sites, given["reads_topics"], given["prefix"]),
        settings,
        None if given["no_kafka"] else given["access"],
        given["prefix"],
        given["ddl"],
        Timing(**{name: given[name] for name in _TIMING}),
    )
    flags = {"parallelism.default": ("parallelism", ""), "execution.checkpointing.interval": ("checkpoint", " s")}
    options = {option: f"{given[flag]}{unit}" for option, (flag, unit) in flags.items() if given[flag]}
    submission = Submission(
        given["flink"],
        options | given["options"],
        given["jars"],
        given["from_savepoint"],
        given["from_start"],
        given["reset_queries"],
        given["dropped"],
        warn,
    )
    click.echo(f"Job {job.name}: {submit(job, submission)}")
    for site in sites:
        topics = f"topics {job.topics(site)['*']}, " if job.kafka else ""
        click.echo(f"{site.name}: {topics}queries {', '.join(site.queries.running) or 'none'}")
