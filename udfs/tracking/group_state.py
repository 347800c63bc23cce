"""A container group's keyed state, and the Python objects that stand for it between rounds."""

import json
from collections import Counter
from dataclasses import dataclass, field

import pyarrow as pa
from pyflink.datastream import RuntimeContext

from ...inference import handoff
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tracker import Tracker
from ..keyed.catalog_state import stored_catalog
from ..keyed.chunked_state import count_pieces, join_parts, store_parts
from ..keyed.round_function import STATE_VERSION
from ..keyed.settings_check import check_settings
from ..keyed.workarounds import byte_map
from .stock_news import StockNews

PARTS_STATE = "parts"
"""The parts of `Tracker.save`, which the tracker itself deletes as they age. A final round deletes them all."""
SITE_STATE = "site"
"""`config`, `progress`, `sensors` and the catalog. They live as long as the site."""
LEFT_STATE = "left"
"""The encoded departures of each round as `END_OF_ROUND/NUMBER`, deleted by the first round after `KEEP_S`."""

CONFIG_ENTRY = "config"
_PROGRESS_ENTRY = "progress"


@dataclass
class Progress:
    until_s: int | None = None
    """Of the tracker in the state, or None if there is none."""
    reads: int = 0
    readers_down: list[str] = field(default_factory=list)


@dataclass
class Group:
    progress: Progress
    tracker: Tracker | None
    pieces: Counter[str]
    left: list[str]
    """The names in `LEFT_STATE`, oldest first."""
    stock_news: StockNews = field(default_factory=StockNews)
    is_ahead: bool = False
    """It has run rounds that are not in the state yet."""
    due_s: int | None = 0
    """The tracker's."""
    present: pa.Table | None = None
    """What the tracker last listed, until its beliefs change."""
    next_s: int | None = None


class GroupState:
    """Reads and writes the state of the current key, which is the `key` of each call."""

    def __init__(self, runtime_context: RuntimeContext, site: Site, settings: Settings) -> None:
        self._site, self._settings = site, settings
        self._parts, self.site_entries, self._left = (
            byte_map(runtime_context, name) for name in (PARTS_STATE, SITE_STATE, LEFT_STATE)
        )
        self.groups: dict[str, Group] = {}

    def load(self, key: str) -> Group:
        """The objects at hand if they match the state, which alone is checkpointed, or else fresh ones."""
        if key in self.groups and self.groups[key].is_ahead:
            return self.groups[key]
        progress = Progress(**json.loads(self.site_entries.get(_PROGRESS_ENTRY) or "{}"))
        if key not in self.groups or self.groups[key].progress != progress:
            self._update_config()
            tracker = None
            if progress.until_s is not None:
                tracker = Tracker.load(self._site, self._settings, join_parts(self._parts), self.catalog())
            left = sorted(self._left.keys(), key=_round_of)
            self.groups[key] = Group(progress, tracker, count_pieces(self._parts.keys()), left)
        return self.groups[key]

    def store(self, key: str) -> None:
        """Bring the state up to the group's last round."""
        if (group := self.groups[key]).is_ahead:
            if group.tracker is not None:
                store_parts(self._parts, group.tracker.save(), group.pieces)
                group.progress.until_s = group.tracker.until_s
            self.site_entries.put(_PROGRESS_ENTRY, json.dumps(vars(group.progress)).encode())
            group.is_ahead = False

    def catalog(self) -> pa.Table:
        return stored_catalog(self.site_entries)

    def drop_tracker(self, group: Group) -> None:
        self._parts.clear()
        group.pieces.clear()
        group.tracker, group.progress, group.present = None, Progress(), None

    def keep_departures(self, group: Group, until_s: int, departures: pa.Table) -> None:
        for number, encoded in enumerate(handoff.encode(handoff.Handoff(self._site.name, departures))):
            group.left.append(f"{until_s}/{number}")
            self._left.put(group.left[-1], encoded)

    def forget_departures(self, group: Group, until_s: int) -> None:
        while group.left and _round_of(group.left[0]) < until_s - handoff.KEEP_S:
            self._left.remove(group.left.pop(0))

    def _update_config(self) -> None:
        stored = self.site_entries.get(CONFIG_ENTRY)
        if stored is not None:
            check_settings(Settings(**json.loads(stored)["settings"]), self._settings)
        config = {"site": self._site.model_dump(mode="json"), "settings": self._settings.model_dump(mode="json")}
        self.site_entries.put(CONFIG_ENTRY, json.dumps({"version": STATE_VERSION, **config}).encode())


def _round_of(name: str) -> int:
    return int(name.partition("/")[0])
