"""How a cluster's jobs are doing, from what Flink knows of them."""

import re
import time
from collections import defaultdict
from dataclasses import dataclass, field
from urllib.parse import quote

from ..flink.failures import innermost_cause
from .rest import Failure, FlinkCluster, Job

_METRIC = re.compile(r"\.rfinfer\.site\.(?P<site>[^.]+)(?:\.reader\.(?P<reader>[^.]+))?\.(?P<name>\w+)$")
# Flink limits the length of a request's first line to 4,096.
_QUERY_CHARACTERS = 3000
_FETCH_S = 1.0
# A job that fails on one row may take a checkpoint each time before it gets there again.
_RECOVERED_MS = 300_000


@dataclass
class SiteStatus:
    metrics: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    """Each summed over the subtasks."""
    readers: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Those that are `silent`, `down` or `clock_wrong`."""


@dataclass(frozen=True)
class Trouble:
    """A failure that the job has not got over."""

    cause: str
    age_s: float
    is_repeated: bool
    query: str | None
    """The user's query that keeps failing."""


@dataclass(frozen=True)
class JobStatus:
    job: Job
    checkpoint_age_s: float | None
    checkpoint: str | None
    """Where the last one is."""
    trouble: Trouble | None
    sites: dict[str, SiteStatus]


def job_status(cluster: FlinkCluster, job: Job) -> JobStatus:
    if job.state == "INITIALIZING":
        return JobStatus(job, None, None, None, {})
    details = cluster.get(f"jobs/{job.id}")
    last = cluster.latest_checkpoint(job.id)
    taken_ms = last["latest_ack_timestamp"] if last else 0
    return JobStatus(
        job,
        max(details["now"] - taken_ms, 0) / 1000 if last else None,
        last["external_path"] if last else None,
        trouble_of(cluster.failures(job.id), taken_ms, details["now"]),
        site_metrics(cluster, job.id),
    )


def trouble_of(failures: list[Failure], checkpoint_ms: int, now_ms: int) -> Trouble | None:
    """A user's query that keeps failing counts before later failures, since Flink's restart can itself fail."""
    causes = [(one.query, ": ".join(innermost_cause(one.trace))) for one in failures]
    for place, (one, (query, cause)) in enumerate(zip(failures, causes, strict=True)):
        if query and now_ms - one.time_ms < _RECOVERED_MS and (query, cause) in causes[place + 1 :]:
            return Trouble(cause, max(now_ms - one.time_ms, 0) / 1000, True, query)
    if not failures or failures[0].time_ms < checkpoint_ms:
        return None
    (query, cause), is_repeated = causes[0], causes[0] in causes[1:2]
    return Trouble(cause, max(now_ms - failures[0].time_ms, 0) / 1000, is_repeated, query if is_repeated else None)


def site_metrics(cluster: FlinkCluster, job_id: str) -> dict[str, SiteStatus]:
    """By the site's name as Flink spells it in metrics, with `_` for a space, dot, colon or comma."""
    # A request only sets the JobManager fetching, and is answered with what it had fetched before.
    vertices = cluster.get(f"jobs/{job_id}")["vertices"]
    time.sleep(_FETCH_S)
    sites: dict[str, SiteStatus] = defaultdict(SiteStatus)
    for vertex in vertices:
        path = f"jobs/{job_id}/vertices/{vertex['id']}/metrics"
        names = [quote(metric["id"], safe="") for metric in cluster.get(path) if _METRIC.search(metric["id"])]
        at_once = max(_QUERY_CHARACTERS // max(map(len, names), default=1), 1)
        for start in range(0, len(names), at_once):
            for metric in cluster.get(f"{path}?get={','.join(names[start : start + at_once])}"):
                found, value = _METRIC.search(metric["id"]), int(metric["value"])
                assert found is not None
                if found["reader"] is None:
                    sites[found["site"]].metrics[found["name"]] += value
                elif value:
                    sites[found["site"]].readers[found["name"]].add(found["reader"])
    return dict(sorted(sites.items()))
