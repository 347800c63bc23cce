"""Small made-up recordings of doors whose antennas hear a tag the better the nearer it is."""

import numpy as np

from rfinfer.inference.site import Reader, Site
from support.scenes import Warehouse, rows_of

SENSITIVITY_DBM = -73
_ANTENNA_M = 0.5
"""From the middle of the door to where each side hears best."""


def load(name, cases=10):
    return [f"pallet-{name}", *(f"{name}{number}" for number in range(cases))]


class Dock(Warehouse):
    def __init__(self, sides=True):
        super().__init__()
        doors = {"in-1": "entry", "in-2": "entry", "out-1": "exit"}
        self.site = Site(
            readers=tuple(
                Reader(id=f"{door}/{side}", location=door, role=role, side=side if sides else None)
                for door, role in doors.items()
                for side in ("outside", "inside")
            )
        )

    def near(self, tags, reader, middle_s, peak_dbm, speed=1.5):
        """The tags come past an antenna, which hears each about four times a second."""
        for tag in tags:
            self.kinds.setdefault(tag, "pallet" if tag.startswith("pallet") else "item" if "/" in tag else "case")
            level = peak_dbm + self.random.normal(0, 3)
            for offset in self.random.uniform(-4, 4, 32):
                rssi = level - 6 * (offset * speed) ** 2 + self.random.normal(0, 2)
                if rssi > SENSITIVITY_DBM:
                    self.rows.append((middle_s + offset, tag, reader, round(rssi)))

    def through(self, tags, door, second, direction, peak_dbm=-45, speed=1.5):
        lead_s = _ANTENNA_M / speed * (1 if direction == "in" else -1)
        self.near(tags, f"{door}/outside", second - lead_s, peak_dbm, speed)
        self.near(tags, f"{door}/inside", second + lead_s, peak_dbm, speed)

    def stand(self, tags, reader, start, end, level_dbm=-66):
        for tag in tags:
            level = level_dbm + self.random.normal(0, 2)
            for second in range(start, end, 2):
                self.hear([tag], reader, [second], 0.9, float(np.round(level + self.random.normal(0, 1))))


def passes_of(output, tag):
    return [(row["location"], row["direction"]) for row in rows_of(output.passes) if row["tag_id"] == tag]
