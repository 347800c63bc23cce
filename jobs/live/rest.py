"""What the commands ask of a running Flink cluster, through its REST interface."""

import time
from dataclasses import dataclass
from typing import Any

import requests

from ...errors import InputError, RfinferError

DEFAULT_ADDRESS = "127.0.0.1:8081"
DEFAULT_JOB_NAME = "rfinfer"

_TIMEOUT_S = 60
_POLL_S = 0.25
_ENDED = ("FINISHED", "CANCELED", "FAILED")


@dataclass(frozen=True)
class Job:
    id: str
    name: str
    state: str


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
        if stop:
            trigger = self._call("POST", f"jobs/{job.id}/stop", {"drain": False, "targetDirectory": folder})
        else:
            trigger = self._call("POST", f"jobs/{job.id}/savepoints", {"target-directory": folder})
        while (answer := self.get(f"jobs/{job.id}/savepoints/{trigger['request-id']}"))["status"]["id"] != "COMPLETED":
            time.sleep(_POLL_S)
        if failure := answer["operation"].get("failure-cause"):
            raise RfinferError(f"no savepoint was taken: {root_cause(failure['stack-trace'])}")
        if stop:
            self._await_end(job.id)
        return str(answer["operation"]["location"])

    def cancel(self, job_id: str) -> None:
        if any(job.id == job_id for job in self.jobs()):
            self._call("PATCH", f"jobs/{job_id}?mode=cancel")
        self._await_end(job_id)

    def last_failure(self, job_id: str) -> str | None:
        """The stack trace of the job's latest failure."""
        entries = self.get(f"jobs/{job_id}/exceptions")["exceptionHistory"]["entries"]
        return str(entries[0]["stacktrace"]) if entries else None

    def _await_end(self, job_id: str) -> None:
        while any(job.id == job_id for job in self.jobs()):
            time.sleep(_POLL_S)

    def _call(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        try:
            response = requests.request(method, f"{self.url}/{path}", json=body, timeout=_TIMEOUT_S)
            answer = response.json()
        except requests.RequestException as error:
            raise RfinferError(
                f"no Flink cluster answers at {self.url}. Name yours with --flink, or run `rfinfer cluster start`"
            ) from error
        if not response.ok:
            raise RfinferError(f"Flink refused: {root_cause(' '.join(answer.get('errors', [response.reason])))}")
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
