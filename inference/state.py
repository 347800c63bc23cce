"""Everything that a tracker keeps from one round to the next, and how long each piece lives.

| Part | Content | Ends |
|---|---|---|
| `reads/END` | One round's reads | When they are older than the recent history |
| `tags`, `paths` | Beliefs and recent stays | An hour after a tag left by an exit, else a day after its last stay |
| `arrivals` | Handoffs of tags not read yet | When the tag is read, or after 30 days |
| `positions` | Where mobile readers were | With the recent history, but for each reader's last |
| `catalog` | Catalog rows that came as updates | When replaced |
| `layout`, `schedule`, `rates`, `clock` | Readers and what was learned of them | Never; their size is fixed |
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from .data.paths import Paths, nowhere
from .data.read_history import History
from .data.site_index import SiteIndex
from .data.tags import NEVER, Registry
from .native.storage import pack, pack_table, unpack, unpack_table
from .readers.interrogations import Schedule
from .readers.rate_estimation import RateSample
from .readers.rates import Rates
from .settings import Settings
from .site import Site
from .tables import CATALOG, DEPARTURES, POSITIONS
from .tuning import Tuning

_TABLES = {"arrivals": DEPARTURES, "positions": POSITIONS, "catalog": CATALOG}


class State:
    def __init__(self, site: Site, settings: Settings, tuning: Tuning, parts: Mapping[str, bytes]) -> None:
        self.site, self.settings, self.tuning = site, settings, tuning
        self.registry = Registry(parts.get("tags"))
        self.site_index = SiteIndex(site, parts.get("layout"))
        self.schedule = Schedule(parts.get("schedule"))
        self.rates = Rates(self.site_index, tuning, parts.get("rates"))
        self.history = History(settings.round_s, parts)
        self.paths = Paths(**unpack(parts["paths"])) if "paths" in parts else nowhere(0)
        self.tables: dict[str, pa.Table] = {
            name: unpack_table(parts[name]) if name in parts else schema.empty_table()
            for name, schema in _TABLES.items()
        }
        clock = unpack(parts["clock"])["clock"].tolist() if "clock" in parts else [NEVER] * 3
        self.began: int = clock[0]
        """The epoch of the first read."""
        self.until: int = clock[1]
        """The end of the last round."""
        self.frontier: int = clock[2]
        """Events before this have been emitted."""
        self._saved_tables = dict(self.tables)
        self._saved_site_index = (0, 0)

    def learn(self, sample: RateSample) -> None:
        """The same reads are sampled in every round whose recent history has them, so each adds its share."""
        self.rates.learn(sample, min(1.0, self.settings.round_s / self.settings.span_s))

    def save(self) -> dict[str, bytes | None]:
        """The parts that changed since the last call, with None for those that have ended."""
        parts = self.history.save()
        parts["clock"] = pack({"clock": np.array([self.began, self.until, self.frontier])})
        parts["tags"], parts["paths"] = self.registry.save(), pack(self.paths._asdict())
        parts["schedule"], parts["rates"] = self.schedule.save(), self.rates.save()
        if (size := (len(self.site_index.readers), len(self.site_index.locations))) != self._saved_site_index:
            parts["layout"], self._saved_site_index = self.site_index.save(), size
        for name, table in self.tables.items():
            if table is not self._saved_tables[name]:
                parts[name], self._saved_tables[name] = pack_table(table) if len(table) else None, table
        return parts
