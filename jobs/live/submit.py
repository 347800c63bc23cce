"""Hands a live job to a cluster: from a JVM of our own, or from the one of `flink run`."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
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

from ...connectors.jars import KAFKA_CONNECTOR, KAFKA_OAUTH, jars
from ...connectors.kafka import topics
from ...errors import InputError, RfinferError
from ..flink.config import job_options
from ..flink.embedded import start_flink
from ..flink.failures import job_failure
from ..savepoints.locations import Unreachable
from .checkpoints import Schedule, check_timeout, longest_timeout_ms
from .distribution import flink_home
from .graph import build_live
from .rest import DEFAULT_ADDRESS, FlinkCluster, java_trace
from .restore import Start, newest_of, start_from
from .spec import LiveJob

_START_S = 600
_CHECKPOINTS = ("execution.checkpointing.dir", "state.checkpoints.dir")
_TIMEOUT = "execution.checkpointing.timeout"
# The Kubernetes operator sets the second, which is Flink's older name.
_SAVEPOINT_OPTIONS = ("execution.state-recovery.path", "execution.savepoint.path")
# It gives this in place of a path when the state is to come from the high-availability data.
_LAST_STATE = "KUBERNETES_OPERATOR_LAST_STATE"
_DEFAULTS = job_options("rocksdb") | {
    # Results become visible at a checkpoint.
    "execution.checkpointing.interval": "10 s",
    "execution.checkpointing.min-pause": "0 s",
    "execution.checkpointing.tolerable-failed-checkpoints": "0",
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
    warn: Callable[[Iterable[str]], None] = lambda _warnings: None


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
    if not (submission.from_savepoint or _savepoint_in(submission.options)):
        _check_first_run(job, submission, Start())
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


def _check_first_run(job: LiveJob, submission: Submission, start: Start) -> None:
    """A site that starts without state reads its topics from their start."""
    new = [job.topics(site)["events"] for site in job.sites if site.name not in start.sites]
    if job.kafka and new and not submission.from_start and (written := topics.non_empty(job.kafka, new)):
        lack = f"{start.savepoint} has no state of its site, so the job" if start.savepoint else "a new job"
        raise InputError(
            f"{written[0]} already holds events, and {lack} would write them all again. Go on with "
            "--from-savepoint and a savepoint of that site, or start it over with --from-start"
        )


def _savepoint_in(options: Mapping[str, str]) -> str | None:
    return next((options[name] for name in _SAVEPOINT_OPTIONS if options.get(name)), None)


def restore_options(job: LiveJob, submission: Submission, present: Mapping[str, str]) -> dict[str, str]:
    """The Flink options with which the job loses no state and repeats no results. `present` are `flink run`'s."""
    given = submission.from_savepoint or _savepoint_in(submission.options) or _savepoint_in(present)
    # Such a cluster runs this again at each failover, when the job has long had results and checkpoints of its own.
    may_be_failover = present.get("high-availability.type", present.get("high-availability", "none")).lower() != "none"
    reset, dropped = submission.reset_queries, submission.dropped_sites
    if given is None:
        return {}
    if given == _LAST_STATE:
        submission.warn(["--reset-query and --drop-site need upgradeMode: savepoint"] if reset or dropped else [])
        return {}
    try:
        start = start_from(newest_of(job, given), job, reset, dropped)
    except Unreachable as error:
        if (reset or dropped) and not may_be_failover:
            raise InputError(f"{error.cause}, and --reset-query and --drop-site must read it", given) from error
        # Flink then makes its own check, and refuses to lose any state.
        submission.warn([f"{error}. It goes to the cluster unchecked, and must be one savepoint, not a folder of them"])
        return {_SAVEPOINT_OPTIONS[0]: given}
    assert start.savepoint is not None
    if not may_be_failover:
        _check_first_run(job, submission, start)
    return start.options | {_SAVEPOINT_OPTIONS[0]: start.savepoint}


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
    configuration = Configuration()
    for name, value in (options | restore_options(job, submission, present)).items():
        configuration.set_string(name, value)
    env.configure(configuration)
    found, libraries = topics.Found({}, []), list(submission.jars)
    if job.kafka:
        _bound_checkpoints(env, job.kafka.transaction_timeout_ms, is_given=_TIMEOUT in present | submission.options)
        found = topics.ensure(job.kafka, job.all_topics(), job.rights())
        submission.warn(found.warnings)
        libraries += jars(KAFKA_CONNECTOR) + (jars(KAFKA_OAUTH) if job.kafka.uses_oauth else [])
    if libraries:
        env.add_jars(*(jar.absolute().as_uri() for jar in libraries))
    build_live(env, job, found.partitions)
    return str(env.execute_async(job.name).get_job_id())


def _bound_checkpoints(env: StreamExecutionEnvironment, transaction_ms: int, *, is_given: bool) -> None:
    config = env.get_checkpoint_config()
    schedule = Schedule(
        config.get_checkpoint_interval(),
        config.get_min_pause_between_checkpoints(),
        config.get_tolerable_checkpoint_failure_number(),
    )
    if is_given:
        check_timeout(config.get_checkpoint_timeout(), schedule, transaction_ms)
    else:
        config.set_checkpoint_timeout(longest_timeout_ms(schedule, transaction_ms))


def _await_checkpoint(cluster: FlinkCluster, job_id: str) -> None:
    """A job that cannot start would be restarted for ever, so it is cancelled and its cause shown."""

    def has_checkpoint() -> bool:
        if cluster.get(f"jobs/{job_id}/status")["status"] == "INITIALIZING":
            return False
        if failures := cluster.failures(job_id):
            cluster.cancel(job_id)
            error = job_failure(failures[0].trace)
            if failures[0].query:
                raise RfinferError(f"in the query {failures[0].query!r}, {error}") from error
            raise error
        return bool(cluster.get(f"jobs/{job_id}/checkpoints")["counts"]["completed"])

    cluster.wait(has_checkpoint, _START_S, f"the first checkpoint of the submitted job {job_id}")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (Py4JJavaError, JavaException) as error:
        raise job_failure(java_trace(error)) from None
