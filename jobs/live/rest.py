"""What the commands ask of a running Flink cluster, through its REST interface."""

import ast
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import requests

from ...errors import InputError, RfinferError

DEFAULT_ADDRESS = "127.0.0.1:8081"
DEFAULT_JOB_NAME = "rfinfer"

_TIMEOUT_S = 60
_POLL_S = 0.25
_END_S = 300
_SAVEPOINT_MARGIN_S = 60
_Found = TypeVar("_Found")
_ENDED = ("FINISHED", "CANCELED", "FAILED")
_QUERY_LABEL = re.compile(r"""\[query ('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\]""")


class Refused(RfinferError):
    """The cluster has answered with an error."""


@dataclass(frozen=True)
class Job:
    id: str
    name: str
    state: str


@dataclass(frozen=True)
class Failure:
    time_ms: int
    trace: str
    query: str | None
    """The user's query in whose task it began. The loss of a machine, too, begins in some task."""


class FlinkCluster:
    """The JobManager at `HOST:PORT`, or at a URL."""

    def __init__(self, address: str) -> None:
        self.url = (address if "://" in address else f"http://{address}").rstrip("/")

    def get(self, path: str) -> Any:
        return self._call("GET", path)

    def has_slots(self) -> bool:
        try:
            return bool(self.get("overview")["slots-total"])
        except RfinferError:
            return False

    def jobs(self) -> list[Job]:
        """The jobs that have not ended."""
        listed = self.get("jobs/overview")["jobs"]
        return [Job(job["jid"], job["name"], job["state"]) for job in listed if job["state"] not in _ENDED]

    def find(self, name_or_id: str) -> Job:
        jobs = self.jobs()
        found = [job for job in jobs if name_or_id in (job.name, job.id)]
        if len(found) != 1:
            running = ", ".join(f"{job.name} ({job.id})" for job in jobs) or "none"
            raise InputError(f"{len(found)} jobs are called {name_or_id!r}. Running at {self.url}: {running}")
        return found[0]

    def savepoint(self, job: Job, folder: str | None = None, *, stop: bool = False) -> str:
        """Take a savepoint and return where it is. A stop leaves rounds and matches open: it does not drain."""
        # Flink gives a savepoint up after this time, and should then say so.
        timeout_s = self.get(f"jobs/{job.id}/checkpoints/config")["timeout"] // 1000 + _SAVEPOINT_MARGIN_S
        if stop:
            trigger = self._call("POST", f"jobs/{job.id}/stop", {"drain": False, "targetDirectory": folder})
        else:
            trigger = self._call("POST", f"jobs/{job.id}/savepoints", {"target-directory": folder})
        path = f"jobs/{job.id}/savepoints/{trigger['request-id']}"
        outcome = self.wait(lambda: self.get(path).get("operation"), timeout_s, f"the savepoint of {job.name}")
        if failure := outcome.get("failure-cause"):
            raise RfinferError(f"no savepoint was taken: {root_cause(failure['stack-trace'])}")
        if stop:
            self._await_end(job.id)
        return str(outcome["location"])

    def cancel(self, job_id: str) -> None:
        if any(job.id == job_id for job in self.jobs()):
            self._call("PATCH", f"jobs/{job_id}?mode=cancel")
        self._await_end(job_id)

    def latest_checkpoint(self, job_id: str) -> dict[str, Any] | None:
        """What Flink tells of the last one that was completed. Another's job may take none."""
        try:
            return dict(self.get(f"jobs/{job_id}/checkpoints")["latest"]["completed"] or {}) or None
        except Refused:
            return None

    def resume_point(self, job_id: str) -> str | None:
        """Where the state is that the job would restart from."""
        latest = self.get(f"jobs/{job_id}/checkpoints")["latest"]
        found = latest["completed"] or latest["restored"]
        return str(found["external_path"]) if found else None

    def failures(self, job_id: str) -> list[Failure]:
        """The latest first. Flink keeps a dozen or so."""
        found = []
        for entry in self.get(f"jobs/{job_id}/exceptions")["exceptionHistory"]["entries"]:
            label = _QUERY_LABEL.search(entry.get("taskName") or "")
            found.append(Failure(entry["timestamp"], entry["stacktrace"], label and ast.literal_eval(label[1])))
        return found

    def wait(self, found: Callable[[], _Found | None], timeout_s: float, what: str) -> _Found:
        """The first true value of `found`."""
        deadline = time.monotonic() + timeout_s
        while not (value := found()):
            if time.monotonic() > deadline:
                raise RfinferError(f"gave up waiting for {what} after {timeout_s:,.0f} s; see {self.url}")
            time.sleep(_POLL_S)
        return value

    def _await_end(self, job_id: str) -> None:
        self.wait(lambda: all(job.id != job_id for job in self.jobs()), _END_S, f"the end of the job {job_id}")

    def _call(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        try:
            response = requests.request(method, f"{self.url}/{path}", json=body, timeout=_TIMEOUT_S)
            answer = response.json()
        except requests.RequestException as error:
            raise RfinferError(
                f"no Flink cluster answers at {self.url}. Name yours with --flink, or run `rfinfer cluster start`"
            ) from error
        if not response.ok:
            raise Refused(f"Flink refused: {root_cause(' '.join(answer.get('errors', [response.reason])))}")
        return answer


def java_trace(error: Exception) -> str:
    """The stack trace of an error from the JVM, without the line that py4j puts before it."""
    return str(error).split("\n: ", 1)[-1] if str(error).startswith("An error occurred") else str(error)


def root_cause(stack_trace: str) -> str:
    """The innermost message of a Java stack trace, or the last line of the Python one inside it."""
    lines = stack_trace.rpartition("Caused by: ")[2].strip().splitlines() or [""]
    if "Traceback (most recent call last)" in lines[0]:
        return next((line for line in reversed(lines) if line and not line[0].isspace()), lines[0])
    exception, _, message = lines[0].partition(": ")
    return message if message and " " not in exception else lines[0]
