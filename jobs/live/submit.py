"""Hands a live job to a cluster: from a JVM of our own, or from the one of `flink run`."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit

from py4j.protocol import Py4JJavaError
from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from ...connectors.jars import KAFKA_CONNECTOR, jars
from ...connectors.kafka import topics
from ...errors import InputError, RfinferError
from ..flink.config import job_options
from ..flink.embedded import start_flink
from ..flink.failures import job_failure
from .distribution import flink_home
from .graph import build_live
from .rest import DEFAULT_ADDRESS, FlinkCluster, java_trace
from .restore import PATH_OPTION, locate, restore_options
from .spec import LiveJob

_START_S = 600
_POLL_S = 0.5
_CHECKPOINTS = ("execution.checkpointing.dir", "state.checkpoints.dir")
_DEFAULTS = job_options("rocksdb") | {
    # Results become visible at a checkpoint.
    "execution.checkpointing.interval": "10 s",
    "execution.checkpointing.min-pause": "0 s",
    "execution.checkpointing.externalized-checkpoint-retention": "RETAIN_ON_CANCELLATION",
    "restart-strategy.type": "exponential-delay",
    "restart-strategy.exponential-delay.max-backoff": "15 s",
    # pandas UDFs need this mode, and the two modes cannot read each other's state.
    "python.execution-mode": "process",
    "python.fn-execution.bundle.time": "200",
    "python.fn-execution.bundle.size": "50000",
    "python.fn-execution.arrow.batch.size": "50000",
}


@dataclass(frozen=True)
class Submission:
    """Where and how to run. None of it changes the results."""

    flink: str = DEFAULT_ADDRESS
    options: dict[str, str] = field(default_factory=dict)
    """Flink options, which win over all others."""
    jars: tuple[Path, ...] = ()
    from_savepoint: str | None = None
    from_start: bool = False
    reset_queries: tuple[str, ...] = ()
    dropped_sites: tuple[str, ...] = ()


def in_flink_run() -> bool:
    """Whether `flink run -pym` or an application cluster has started this process, and has a JVM waiting for it."""
    return "PYFLINK_GATEWAY_PORT" in os.environ


def submit(job: LiveJob, submission: Submission) -> str:
    """Start the job and return its id. Outside `flink run`, wait until it has taken its first checkpoint."""
    if in_flink_run():
        with _explained():
            return _execute(StreamExecutionEnvironment.get_execution_environment(), job, submission)
    cluster = FlinkCluster(submission.flink)
    _check_cluster(cluster, job, submission)
    if job.kafka and not (submission.from_savepoint or submission.from_start or PATH_OPTION in submission.options):
        _check_first_run(job)
    start_flink()
    with _explained():
        job_id = _execute(_remote_environment(cluster), job, submission)
    _await_checkpoint(cluster, job_id)
    return job_id


def _check_cluster(cluster: FlinkCluster, job: LiveJob, submission: Submission) -> None:
    theirs, ours = cluster.get("overview")["flink-version"], version("apache-flink")
    if theirs.split(".")[:2] != ours.split(".")[:2]:
        raise InputError(f"the cluster runs Flink {theirs}, and this release needs {ours}")
    if any(running.name == job.name for running in cluster.jobs()):
        raise InputError(
            f"a job called {job.name!r} is running. Stop it with `rfinfer savepoint --stop`, or for other sites "
            "choose another --name"
        )
    known = {*submission.options, *(entry["key"] for entry in cluster.get("jobmanager/config"))}
    if known.isdisjoint(_CHECKPOINTS):
        raise InputError(f"the cluster has no folder for checkpoints; give one with -D {_CHECKPOINTS[0]}=URI")


def _check_first_run(job: LiveJob) -> None:
    assert job.kafka is not None
    written = topics.non_empty(job.kafka, [job.topics(site)["events"] for site in job.sites])
    if written:
        raise InputError(
            f"{written[0]} already holds events, and a new job would write them all again. Go on with "
            "--from-savepoint, or start over with --from-start"
        )


def _remote_environment(cluster: FlinkCluster) -> StreamExecutionEnvironment:
    url, configuration = urlsplit(cluster.url), Configuration()
    secure = url.scheme == "https"
    for name, value in {
        "execution.target": "remote",
        "rest.address": url.hostname,
        "rest.port": url.port or (443 if secure else 80),
        "security.ssl.rest.enabled": secure,
        "python.client.executable": sys.executable,
    }.items():
        configuration.set_string(name, str(value))
    # PyFlink's own way to an environment always gives a local one.
    java_class = get_gateway().jvm.org.apache.flink.streaming.api.environment.StreamExecutionEnvironment
    env = StreamExecutionEnvironment(java_class(configuration._j_configuration))
    env.add_jars(*(jar.as_uri() for jar in flink_home().glob("opt/flink-python-*.jar")))
    return env


def _execute(env: StreamExecutionEnvironment, job: LiveJob, submission: Submission) -> str:
    present = dict(env._j_stream_execution_environment.getConfiguration().toMap())
    options = {name: value for name, value in _DEFAULTS.items() if name not in present} | submission.options
    if submission.from_savepoint:
        options[PATH_OPTION] = locate(submission.from_savepoint)
    if savepoint := options.get(PATH_OPTION, present.get(PATH_OPTION)):
        options |= restore_options(savepoint, job, submission.reset_queries, submission.dropped_sites)
    configuration = Configuration()
    for name, value in options.items():
        configuration.set_string(name, value)
    env.configure(configuration)
    if libraries := [*submission.jars, *(jars(KAFKA_CONNECTOR) if job.kafka else ())]:
        env.add_jars(*(jar.absolute().as_uri() for jar in libraries))
    build_live(env, job, topics.ensure(job.kafka, job.all_topics()) if job.kafka else {})
    return str(env.execute_async(job.name).get_job_id())


def _await_checkpoint(cluster: FlinkCluster, job_id: str) -> None:
    """A job that cannot start would be restarted for ever, so it is cancelled and its cause shown."""
    deadline = time.monotonic() + _START_S
    while time.monotonic() < deadline:
        if cluster.get(f"jobs/{job_id}/status")["status"] != "INITIALIZING":
            if failure := cluster.last_failure(job_id):
                cluster.cancel(job_id)
                raise job_failure(failure)
            if cluster.get(f"jobs/{job_id}/checkpoints")["counts"]["completed"]:
                return
        time.sleep(_POLL_S)
    raise RfinferError(f"the job {job_id} was submitted but has taken no checkpoint yet; see {cluster.url}")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (Py4JJavaError, JavaException) as error:
        raise job_failure(java_trace(error)) from None
