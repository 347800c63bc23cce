"""Everything that a tracker keeps from one round to the next, and how long each piece lives.

| Part | Content | Ends |
|---|---|---|
| `reads/END`, `pass-reads/END` | One round's reads of stays, and of passes | With the recent history |
| `tags`, `paths` | Beliefs and recent stays | An hour after a tag left the site, or with the retention |
| `dormant/NUMBER` | The beliefs of a block of stored goods | When they have woken |
| `arrivals` | Handoffs of tags not read yet | When the tag is read, or after 30 days |
| `elsewhere` | Other sites' word of tags held here | When the tag is written off, or is read again |
| `positions` | Where mobile readers were | With the recent history, but for each reader's last |
| `catalog` | Catalog rows that came as updates | When replaced |
| `layout`, `schedule`, `rates`, `gates`, `clock` | Readers and what was learned of them | Never; their size is fixed |
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from .data.dormant import Dormant
from .data.paths import OUTWARD, Paths, drop_before, grow, nowhere, replace, take, without_passes
from .data.read_history import History
from .data.site_index import OFF_SITE, SiteIndex
from .data.tags import NEVER, NONE, RIVALS, Registry, Tags
from .kinds import CASE
from .native.storage import pack, pack_table, unpack, unpack_table
from .passes.detector import PassDetector
from .readers.interrogations import Schedule
from .readers.rate_estimation import RateSample
from .readers.rates import Rates
from .settings import Settings
from .site import Site
from .tables import CATALOG, CERTAIN, DEPARTURES, ELSEWHERE, POSITIONS
from .tuning import DORMANT_BLOCK, Tuning

_TABLES = {"arrivals": DEPARTURES, "positions": POSITIONS, "catalog": CATALOG, "elsewhere": ELSEWHERE}


class State:
    def __init__(self, site: Site, settings: Settings, tuning: Tuning, parts: Mapping[str, bytes]) -> None:
        self.site, self.settings, self.tuning = site, settings, tuning
        self.registry = Registry(parts.get("tags"))
        self.dormant = Dormant(parts)
        self.site_index = SiteIndex(site, parts.get("layout"))
        self.schedule = Schedule(parts.get("schedule"))
        self.rates = Rates(self.site_index, tuning, parts.get("rates"))
        self.detector = PassDetector(self.site_index, tuning, parts.get("gates"))
        self.history = History("reads/", settings.round_s, parts)
        self.pass_history = History("pass-reads/", settings.round_s, parts, timed=True)
        # Format 1 had one history, and a reader's role may have changed since the state was saved.
        self.history.hand_over(self.passing_readers(), self.pass_history)
        self.pass_history.hand_over(~self.passing_readers(), self.history)
        self.paths = _load_paths(parts["paths"]) if "paths" in parts else nowhere(0)
        if "tags" in parts and "gates" not in parts:
            _upgrade_from_format_1(self.registry.tags, self.site_index)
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
        self.revision = 1
        """It grows whenever the tags, or what is known of the readers, change."""
        self._saved_revision = 0
        self._saved_tables = dict(self.tables)
        self._saved_site_index = (0, 0, 0)

    def advance(self, start: int) -> None:
        """Make the recent history the epochs from `start` to the end of the round."""
        self.history.drop_before(start)
        self.pass_history.drop_before(start - self.look_back_s)
        self.history.join_before(self.until)
        self.pass_history.join_before(self.until)
        self.paths = drop_before(grow(self.paths, len(self.registry)), start - int(self.tuning.same_pass_s))
        self.schedule.advance(start, self.until, len(self.site_index.readers))

    @property
    def look_back_s(self) -> int:
        """A burst of reads is judged by what comes before it, and a pass is matched with sightings on both sides."""
        return 2 * self.tuning.rest_bins * self.tuning.rest_bin_s

    def remove(self, gone: np.ndarray) -> None:
        """Free the slots that the mask marks. Once most are free, the others are numbered anew."""
        self.revision += 1
        kept = np.flatnonzero(self.registry.tags.alive & ~gone)
        if len(gone) - len(kept) < max(len(kept), DORMANT_BLOCK):
            self.registry.remove(gone)
            self.paths = replace(self.paths, np.flatnonzero(gone), nowhere(int(gone.sum())))
            return
        self.registry, self.paths = self.registry.subset(kept), take(self.paths, kept)
        self.history.renumber(kept)
        self.pass_history.renumber(kept)

    def untagged_share(self) -> float:
        """Of the site's cases."""
        tags, dormant = self.registry.tags, self.dormant
        cases = np.count_nonzero(tags.kind == CASE) + dormant.cases
        return (np.count_nonzero(tags.untagged) + dormant.untagged) / max(cases, 1)

    def through_exit(self) -> np.ndarray:
        """A mask of the tags that are known to have left the site."""
        return self.registry.tags.zone == OFF_SITE

    def passing_readers(self) -> np.ndarray:
        """A mask of the readers whose reads tell of passes, not of stays. The paper's model knows no passes."""
        index = self.site_index
        return (index.gates | index.on_change)[index.home] & (self.settings.model != "paper")

    def sensitivity(self) -> float:
        """The weakest signal that a typical reader can hear."""
        heard = self.schedule.strongest > 0
        return float(np.median(self.schedule.sensitivities(self.tuning.least_range_db)[heard])) if heard.any() else 0.0

    def learn(self, sample: RateSample) -> None:
        """The same reads are sampled in every round whose recent history has them, so each adds its share."""
        self.rates.learn(sample, min(1.0, self.settings.round_s / self.settings.span_s))

    def save(self) -> dict[str, bytes | None]:
        """The parts that changed since the last call, with None for those that have ended."""
        parts = self.history.save() | self.pass_history.save() | self.dormant.save()
        parts["clock"] = pack({"clock": np.array([self.began, self.until, self.frontier])})
        if self.revision != self._saved_revision:
            parts["tags"], parts["paths"] = self.registry.save(), pack(self.paths._asdict())
            parts["schedule"], parts["rates"] = self.schedule.save(), self.rates.save()
            parts["gates"], self._saved_revision = self.detector.save(), self.revision
        if self.site_index.size != self._saved_site_index:
            parts["layout"], self._saved_site_index = self.site_index.save(), self.site_index.size
        for name, table in self.tables.items():
            if table is not self._saved_tables[name]:
                parts[name], self._saved_tables[name] = pack_table(table) if len(table) else None, table
        return parts


def _load_paths(data: bytes) -> Paths:
    arrays = unpack(data)
    return Paths(**arrays) if "passed" in arrays else without_passes(**arrays)


def _upgrade_from_format_1(tags: Tags, site_index: SiteIndex) -> None:
    """It knew no passes or zones, and kept no weights for cases."""
    seen, places = np.flatnonzero(tags.last_place != NONE), site_index.places
    place = tags.last_place[seen]
    direction = places.usual_direction[place]
    beyond_door = np.where(direction == OUTWARD, places.outside[place], places.inside[place])
    tags.zone[seen] = np.where(direction, beyond_door, places.zone[place])
    tags.last_gate[seen], tags.last_pass[seen] = np.where(places.gate[place], place, NONE), direction
    loaded = np.flatnonzero((tags.kind == CASE) & (tags.container != NONE))
    tags.rivals[loaded, 0], tags.examined[loaded], tags.others_memory[loaded] = tags.container[loaded], True, -CERTAIN
    tags.weights[loaded] = tags.memory[loaded] = [0] + [-CERTAIN] * RIVALS
    # Its `others_memory` also stood for containers that had not been seen yet.
    tags.others_memory[tags.examined & (tags.others_memory == tags.memory[:, RIVALS])] = -CERTAIN
