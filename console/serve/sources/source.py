"""What keeps the database up to date."""

import sqlite3
import threading
from collections.abc import Callable

from ....errors import RfinferError
from ..database import Database

_RETRY_S = 2


class Source:
    """Files or topics. While they cannot be read, the database answers as it stands and `problem` says why."""

    is_live = False

    def __init__(self, database: Database, warn: Callable[[str], None]) -> None:
        self.database, self._warn = database, warn
        self.problem = ""

    @property
    def names(self) -> list[str]:
        """Of the sites, in their order in the database."""
        raise NotImplementedError

    def follow(self, stop: threading.Event) -> None:
        """Take what comes, until `stop` is set or something fails."""
        raise NotImplementedError

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self.follow(stop)
            except (RfinferError, OSError, sqlite3.OperationalError) as error:
                if str(error) != self.problem:
                    self.problem = str(error)
                    self._warn(self.problem)
                stop.wait(_RETRY_S)
