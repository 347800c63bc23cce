"""All of a live site on this machine: emulated readers, gateway, broker, cluster, job and server."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ....deploy.local import LocalCluster, free_ports
from ....deploy.processes import Server
from ....inference.tracker import compile_kernels
from ...emulators.fleet import Fleet, emulate
from ...emulators.mosquitto import Mosquitto, find_mosquitto
from ...emulators.reader import HOST
from ...physical import RadioTrace
from ...product import rfinfer

DOOR_ROUND_S, DOOR_SETTLE_S, DOOR_GRACE_S = 1, 2, 0.5
"""The settings that docs/serve.md gives for doors."""

_LISTENING = "Listening on "


class LiveSite(NamedTuple):
    fleet: Fleet
    url: str
    """Of the page and the API."""
    cluster: LocalCluster
    servers: tuple[Server, ...]


@contextmanager
def live_site(folder: Path, trace: RadioTrace, port: int, tell: Callable[[str], None]) -> Iterator[LiveSite]:
    """Start the trace's site in a new folder, with no reads yet. Leaving ends every process."""
    site, cluster = folder.absolute() / "site", LocalCluster(folder / "cluster")
    replace(trace, reported=trace.reported[:0]).write(site, "csv")
    with ExitStack() as stack:
        kafka_port, flink_port, mqtt_port = free_ports(3)
        # Given so that no login or address of the user's environment applies.
        properties = site.with_name("kafka.properties")
        properties.write_text("security.protocol=PLAINTEXT\n")
        kafka = ["--kafka", f"{HOST}:{kafka_port}", "--kafka-config", str(properties), "--replication-factor", "1"]

        def start(name: str, *arguments: str) -> str:
            server = Server(name, site.parent)
            stack.callback(server.stop)
            servers.append(server)
            server.start([sys.executable, "-P", "-m", "rfinfer", name, *arguments, *kafka], {"RFINFER_TOKEN": ""})
            server.wait_until(lambda: _LISTENING in server.log.read_text())
            return server.log.read_text().partition(_LISTENING)[2].split()[0]

        servers = list(cluster.servers)
        # First, so that a port that is taken shows at once.
        url = start("serve", str(site), "--port", str(port), "--database", "database")
        tell("Starting Kafka and Flink")
        stack.callback(cluster.stop)
        cluster.start(kafka_port, flink_port)
        compile_kernels()
        tell("Submitting the job")
        timing = ["--round", str(DOOR_ROUND_S), "--settle", str(DOOR_SETTLE_S), "--checkpoint", "1"]
        rfinfer("submit", site, "--flink", cluster.flink, *timing, *kafka)
        tell("Starting the readers and the gateway")
        broker = (HOST, stack.enter_context(Mosquitto(site.parent, mqtt_port)).port) if find_mosquitto() else None
        fleet = stack.enter_context(emulate((reader.id for reader in trace.site.readers), broker))
        flags = ["--site", str(site), "--port", "0", "--record", "reads.csv", "--grace", str(DOOR_GRACE_S)]
        fleet.post_to(start("gateway", *flags, *fleet.flags))
        yield LiveSite(fleet, url, cluster, tuple(servers))
