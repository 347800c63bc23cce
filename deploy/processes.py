"""Servers that outlive the command that started them, and are later stopped by their identity alone."""

import contextlib
import json
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from ..errors import RfinferError

_START_S = 180
_STOP_S = 30
_POLL_S = 0.2
_LOG_LINES_SHOWN = 5


@dataclass(frozen=True)
class Server:
    """One process with its children. It is known by id and start time, since the system reuses ids."""

    name: str
    folder: Path

    @property
    def log(self) -> Path:
        return self.folder / "logs" / f"{self.name}.log"

    @property
    def _record(self) -> Path:
        return self.folder / f"{self.name}.pid"

    def process(self) -> psutil.Process | None:
        """The process that `start` made, if it still runs."""
        try:
            record = json.loads(self._record.read_text())
            process = psutil.Process(record["pid"])
            return process if _start_time_s(process) == record["started_s"] and _runs(process) else None
        except (FileNotFoundError, psutil.NoSuchProcess):
            return None

    def children(self) -> list[psutil.Process]:
        """All that the process has started, and they in turn."""
        with contextlib.suppress(psutil.NoSuchProcess):
            if process := self.process():
                return list(process.children(recursive=True))
        return []

    def start(self, command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> None:
        """Start the command in a session of its own, so that closing the terminal does not end it."""
        self.log.parent.mkdir(exist_ok=True)
        with self.log.open("ab") as log:
            child = psutil.Popen(
                command,
                cwd=self.folder,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self._record.write_text(json.dumps({"pid": child.pid, "started_s": _start_time_s(child)}))

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_S
        while not ready():
            if self.process() is None or time.monotonic() > deadline:
                last = "\n".join(self.log.read_text(errors="replace").splitlines()[-_LOG_LINES_SHOWN:])
                raise RfinferError(f"the {self.name} did not start. {self.log} ends with:\n{last}")
            time.sleep(_POLL_S)

    def kill(self) -> None:
        """End the process as a crash would."""
        if process := self.process():
            process.kill()
            _wait_for_end([process])

    def stop(self) -> bool:
        """End the process and what it started. Says whether it was running."""
        process = self.process()
        if process is not None:
            family = [process, *self.children()]
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
            _wait_for_end([process])
            # The group also has the workers that an earlier child left behind when it was killed.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            _wait_for_end(family)
        self._record.unlink(missing_ok=True)
        return process is not None


def restarting(command: Sequence[str | Path]) -> list[str | Path]:
    """The command under a shell that starts it again whenever it fails."""
    return ["sh", "-c", 'until "$@"; do sleep 1; done', "restarting", *command]


def _start_time_s(process: psutil.Process) -> float:
    # Linux derives the start time from the time of boot, which moves whenever the clock is set.
    return float(round(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0), 2))


def _runs(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _wait_for_end(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + _STOP_S
    while any(map(_runs, processes)) and time.monotonic() < deadline:
        time.sleep(_POLL_S)
