"""A real MQTT broker on loopback, for readers that publish."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from ...errors import RfinferError
from .reader import HOST

_START_S = 60


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


class Mosquitto:
    """It keeps its sessions in `folder` from `stop` to `start`. `settings` are further lines of its configuration."""

    def __init__(self, folder: Path, port: int, settings: str = "allow_anonymous true") -> None:
        self.port, self._file, self._log = port, folder / "mosquitto.conf", folder / "mosquitto.log"
        self._file.write_text(
            f"listener {port} {HOST}\nuser {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            f"max_queued_messages 0\n{settings}\n"
        )

    def __enter__(self) -> "Mosquitto":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        if (program := find_mosquitto()) is None:
            raise RfinferError("this needs the MQTT broker mosquitto, which is not installed")
        with self._log.open("ab") as log:
            self._process = subprocess.Popen([program, "-c", self._file], stdout=log, stderr=log)
        deadline = time.monotonic() + _START_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.02)
        self.stop()
        raise RfinferError(f"mosquitto did not start: {self._log.read_text(errors='replace')[-500:]}")

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()
