"""A site's topics as plain lists, fed to the intake and the sequencer without Kafka or Flink."""

import json
import random
from collections import defaultdict

import numpy as np
import pyarrow as pa

from rfinfer.connectors.input import InputOptions
from rfinfer.connectors.kafka import signals
from rfinfer.connectors.kafka.topics import SOURCES
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Site
from rfinfer.udfs.live.parse_messages import Intake, Messages
from rfinfer.udfs.live.sequencer import Batch, Sequencer, Setup

NOW_S = 1_790_000_000
"""The broker's clock when a test begins."""
LANES = ("reads/0", "reads/1", "sensors/0", "handoffs/0", "lookups/0")


def read(time_s, reader="door", tag="T"):
    return json.dumps({"time": round(time_s * 1000), "tag_id": tag, "reader_id": reader}).encode()


def tick(time_s, publisher="", end=False):
    return signals.tick(round(time_s * 1000), publisher, end=end).encode()


def pack(lane, entries, peers=()):
    """`entries` are pairs of arrival and message."""
    kind, partition = lane.split("/")
    count = len(entries)
    messages = Messages(
        np.full(count, SOURCES.index(kind)),
        np.full(count, int(partition)),
        np.arange(count),
        np.array([arrival_s for arrival_s, _ in entries]),
        pa.array([message for _, message in entries], pa.binary()),
    )
    return Batch.decode(Intake(Site(name="dc"), InputOptions(), peers).pack(messages).encode())


class Log:
    """Messages by partition, and what the sequencer has made of those read so far."""

    def __init__(self, lanes=LANES, **setup):
        self.setup = Setup("dc", Settings(round_s=10), lanes, **setup)
        self.pulsed_s = {}
        self.unread = defaultdict(list)
        self.state, self.released, self.aside = {}, [], []
        self.wall_s = NOW_S
        self.restart()

    def restart(self):
        self.sequencer = Sequencer(self.setup, self.state)

    def put(self, after_s, *messages, lane="reads/0"):
        """The job's pulses have gone through the partition until then."""
        seconds = range(self.pulsed_s.get(lane, after_s) + 1, after_s) if lane in LANES else ()
        self.unread[lane] += [(NOW_S + second, signals.PULSE) for second in seconds]
        self.unread[lane] += [(NOW_S + after_s, message) for message in messages]
        self.pulsed_s[lane] = after_s

    def cut(self, start_s, end_s, lanes=LANES):
        """Not even a pulse is in these partitions between the two times."""
        self.pulse(start_s, lanes)
        self.pulsed_s |= dict.fromkeys(lanes, end_s)

    def pulse(self, after_s, lanes=LANES):
        for lane in lanes:
            self.put(after_s, signals.PULSE, lane=lane)

    def read_all(self, seed=None):
        """With a seed: in random batches from random partitions, with restarts between them."""
        dice = random.Random(seed)
        while lanes := sorted(lane for lane, entries in self.unread.items() if entries):
            lane = lanes[0] if seed is None else dice.choice(lanes)
            count = len(self.unread[lane]) if seed is None else dice.randint(1, 20)
            entries, self.unread[lane] = self.unread[lane][:count], self.unread[lane][count:]
            self.sequencer.add(pack(lane, entries, self.setup.peers), self.wall_s)
            self.released += self.sequencer.release()
            self.aside += self.sequencer.take_aside()
            if seed is not None and dice.random() < 0.3:
                self.restart()

    def clock_at(self, after_s):
        """The site's time in seconds, once a pulse has gone through every partition."""
        self.pulse(after_s)
        self.read_all()
        return None if self.sequencer.clock_ms is None else self.sequencer.clock_ms / 1000

    def stamped(self, name="reads"):
        """Each released row's time and stamp in seconds."""
        tables = [(frame.tables[name], frame.time_ms) for frame in self.released if name in frame.tables]
        return sorted((time.value / 1000, stamp_ms / 1000) for table, stamp_ms in tables for time in table["time"])

    def delayed(self):
        return [time_s for time_s, stamp_s in self.stamped() if time_s < stamp_s]

    def set_aside(self, name):
        return [row for frame in self.aside if name in frame.tables for row in frame.tables[name].to_pylist()]

    def dead_letters(self):
        return self.set_aside("dead_letters")

    def notices(self):
        return [(row["notice"], row["subject"]) for row in self.set_aside("notices")]
