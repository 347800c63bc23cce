"""`rfinfer demo --live`: a simulated dock that works until Ctrl-C."""

import shutil
import signal
import threading
import time
from contextlib import ExitStack, suppress
from itertools import chain, count
from pathlib import Path
from urllib.parse import urlencode

import click

from ..deploy.local import LocalCluster
from ..errors import InputError, RfinferError
from ..evaluation import physical
from ..evaluation.benchmarks.live.whole_site import LiveSite, live_site
from ..evaluation.emulators.mosquitto import find_mosquitto

_MARK = "live-demo"
_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_live_demo(folder: Path, port: int) -> None:
    """A second call starts over in the same folder."""
    _clear(folder)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        # The servers have sessions of their own, so only this process can end them.
        for number in _ENDING:
            stack.callback(signal.signal, number, signal.signal(number, _interrupt_once))
        trace = _shift(1)
        site = stack.enter_context(live_site(folder, trace, port, click.echo))
        _explain(site, trace, folder)
        stop = threading.Event()
        stack.callback(stop.set)
        threading.Thread(target=_work, args=(site, trace, stop), daemon=True).start()
        while not (ended := [server for server in site.servers if server.process() is None]):
            time.sleep(1)
        raise RfinferError(f"the {ended[0].name} has ended; see {ended[0].log}")
    click.echo("Stopped.")


def _work(site: LiveSite, first: physical.RadioTrace, stop: threading.Event) -> None:
    for trace in chain([first], map(_shift, count(2))):
        site.fleet.play(trace.reads(), stop)
        if stop.is_set():
            return


def _shift(seed: int) -> physical.RadioTrace:
    """New pallets come in and are shipped, in about half an hour."""
    return physical.simulate(physical.scenario("dock", seed=seed, cases_per_pallet=12, spacing_s=45, storage_days=0))


def _interrupt_once(*_: object) -> None:
    for number in _ENDING:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _clear(folder: Path) -> None:
    if (folder / _MARK).is_file():
        if any(server.process() for server in LocalCluster(folder / "cluster").servers):
            raise InputError("a live demo runs from this folder; end it, or choose another --out", folder)
        shutil.rmtree(folder)
    elif folder.exists() and any(folder.iterdir()):
        raise InputError("this folder holds something other than the live demo; choose another --out", folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).write_text("`rfinfer demo --live` deletes this folder when it starts again.\n")


def _explain(site: LiveSite, trace: physical.RadioTrace, folder: Path) -> None:
    name, door = trace.site.name, trace.site.readers[0].home
    ways = "LLRP, an event stream, POST and MQTT" if find_mosquitto() else "LLRP, an event stream and POST"
    click.echo(
        f"\nA simulated dock is at work. Its emulated readers send by {ways}.\n\n"
        f"  Page:      {site.url}\n"
        f"  One door:  {site.url}/#{urlencode({'site': name, 'door': door})}\n"
        f"  API:       {site.url}/api/sites/{name}/passes?order=newest\n"
        f"  The job:   rfinfer status --flink {site.cluster.flink}\n"
        f"  Its reads: {folder / 'reads.csv'}\n\n"
        "Ctrl-C ends all of it."
    )
