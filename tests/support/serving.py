"""`rfinfer serve` on loopback, in a thread or as a process, and what a client does with it."""

import csv
import json
import os
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from urllib.parse import quote

import requests

from rfinfer.connectors.listening import Address, Limits, Listener
from rfinfer.console.serve.database import Database
from rfinfer.console.serve.server import serve
from rfinfer.console.serve.sources.from_files import Files
from support.waiting import DEADLINE_S


class Client:
    """Paths are below a site's own."""

    def __init__(self, url, site):
        self.url, self.base = url, f"{url}/api/sites/{quote(site, safe='')}"

    def response(self, path="", **parameters):
        return requests.get(f"{self.base}/{path}".removesuffix("/"), parameters, timeout=DEADLINE_S)

    def get(self, path="", **parameters):
        response = self.response(path, **parameters)
        assert response.status_code == 200, response.text
        return response.json()

    def all(self, path, limit=1000, **parameters):
        items, after = [], None
        while True:
            page = self.get(path, limit=limit, after=after, **parameters)
            assert len(page["items"]) <= limit
            items += page["items"]
            if (after := page["next"]) is None:
                return items

    @contextmanager
    def stream(self, last_id=None, **parameters):
        """Gives the kind, the row and the id of each message."""
        headers = {"Last-Event-ID": last_id}
        with requests.get(f"{self.base}/stream", parameters, headers=headers, stream=True, timeout=DEADLINE_S) as found:
            assert found.status_code == 200, found.text
            yield _messages(found)


def _messages(response):
    fields = {}
    for line in response.iter_lines(None):
        name, _, value = line.decode().partition(": ")
        fields[name] = value
        if not line:
            if "data" in fields:
                yield fields["event"], json.loads(fields["data"]), fields["id"]
            fields = {}


@contextmanager
def served(source, *, port=0, token=None, stale_s=60):
    """Gives the address of a server in a thread."""
    with closing(Listener(Address(port=port, token=token), Limits())) as listener, closing(source.database):
        thread = threading.Thread(target=serve, args=(source, listener, stale_s), daemon=True)
        thread.start()
        try:
            requests.get(f"{listener.url}/api/sites", timeout=DEADLINE_S)
            yield listener.url
        finally:
            listener.stop()
            thread.join(DEADLINE_S)


def files(out, folder):
    return Files(out, Database(folder, str(out)), print)


@contextmanager
def listening(*arguments, **environment):
    """A command as a process, and the address that it prints. It is killed at the end."""
    command = [sys.executable, "-m", "rfinfer", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as process:
        try:
            line = next((line for line in process.stdout if line.startswith("Listening on ")), None)
            assert line, f"{arguments[0]} ended with status {process.wait()}"
            yield process, line.split()[2]
        finally:
            process.kill()


def stock_csv(site_folder):
    """The file's rows, with the types of JSON."""
    with (site_folder / "stock.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return [row | {"confidence": float(row["confidence"]), "last_read": row["last_read"] or None} for row in rows]
