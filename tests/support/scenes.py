"""Small made-up recordings for the inference core. Times are seconds from the start of a round."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import CATALOG, READS, TIME
from rfinfer.inference.tracker import Tracker

START_S = 1_780_000_200
SHELVES = [f"shelf-{number}" for number in range(1, 10)]


def case(name, items=8):
    return [name, *(f"{name}/{number}" for number in range(items))]


class Warehouse:
    """Doors and a belt that interrogate every second, and a row of shelves that do so every ten."""

    def __init__(self, read_rate=0.8, overlap=0.4, seed=0):
        self.read_rate, self.overlap, self.random = read_rate, overlap, np.random.default_rng(seed)
        self.rows, self.kinds, self.gains = [], {}, defaultdict(lambda: 1.0)
        roles = {"entry": "entry", "belt": "belt", "exit": "exit"} | dict.fromkeys(SHELVES, "shelf")
        self.site = Site(readers=tuple(Reader(id=name, role=role) for name, role in roles.items()))

    def hear(self, tags, reader, seconds, rate, rssi=None):
        for second in seconds:
            for tag in tags:
                self.kinds.setdefault(tag, "item" if "/" in tag else "pallet" if tag.startswith("pallet") else "case")
                if self.random.random() < rate * self.gains[tag]:
                    self.rows.append((second, tag, reader, rssi))

    def stay(self, tags, location, start, end):
        if location not in SHELVES:
            self.hear(tags, location, range(start, end), self.read_rate)
            return
        here = SHELVES.index(location)
        for shelf in range(max(here - 1, 0), min(here + 2, len(SHELVES))):
            seconds = [second for second in range(start, end) if second % 10 == 3 * shelf % 10]
            self.hear(tags, SHELVES[shelf], seconds, self.read_rate if shelf == here else self.overlap)

    def bring_in(self, shelves, start=10, until=1200):
        """A pallet of cases comes in, goes over the belt one by one, and each rests on its shelf."""
        for place, (tags, shelf) in enumerate(shelves):
            self.stay(tags, "entry", start, start + 5)
            self.stay(tags, "belt", start + 15 + 8 * place, start + 20 + 8 * place)
            self.stay(tags, shelf, start + 70, until)

    def drop(self, matches):
        self.rows = [row for row in self.rows if not matches(*row[:3])]

    def take(self, tags, start):
        self.drop(lambda second, tag, _: tag in tags and second >= start)

    def reads(self):
        seconds, tags, readers, rssi = zip(*self.rows, strict=True)
        times = pa.array([int((START_S + second) * 1000) for second in seconds], TIME)
        names = [pa.array(column).dictionary_encode() for column in (tags, readers)]
        return pa.table([times, *names, pa.array(rssi, pa.float32())], schema=READS)

    def catalog(self):
        return pa.Table.from_pylist(
            [{"tag_id": t, "kind": kind, "type": ""} for t, kind in self.kinds.items()], CATALOG
        )

    def infer(self, positions=None, **settings):
        chosen = Settings(**settings)
        self.tracker = Tracker(self.site, chosen, self.catalog())
        return combine(replay(self.tracker, self.reads(), chosen.round_s, positions=positions))


def rows_of(table):
    """The rows as dicts, with times in seconds from the start."""
    return [
        {name: value.timestamp() - START_S if name in ("time", "detected") else value for name, value in row.items()}
        for row in table.to_pylist()
    ]


def history_of(output, tag, column):
    """The values that a column takes for a tag, in order and without repeats."""
    values = [row[column] for row in output.events.to_pylist() if row["tag_id"] == tag]
    return [value for value, before in zip(values, [None, *values], strict=False) if value != before]


def places_of(output, tag):
    return [location for location in history_of(output, tag, "location") if location]


def changes_of(output):
    return [(row["tag_id"], row["old_container"], row["new_container"]) for row in output.changes.to_pylist()]


def notices_of(output):
    return [(row["notice"], row["subject"]) for row in output.notices.to_pylist()]
