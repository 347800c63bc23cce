"""A live site's sign of life. It goes out with the results, so it is seen only while those are committed too."""

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ...connectors.frames import Frame
from ...connectors.kafka.rounds import PROGRESS
from ...inference.settings import Settings
from ...inference.site import Site
from ...sql.selection import Queries
from .sequencer import Sequencer

_EVERY_S = 5
_SETUP_EVERY_S = 3600


class Progress:
    """Now and then it adds the job's set-up, since the topic's messages expire."""

    def __init__(self, site: Site, settings: Settings, queries: Queries) -> None:
        self._site_name = site.name
        self._setup: dict[str, Any] = {
            "site": site.model_dump(mode="json"),
            "settings": settings.model_dump(mode="json"),
            "queries": queries.report,
            "ran": list(queries.running),
            "parameters": {query.name: dict(query.parameters) for query in queries.chosen},
        }
        self._told_s = self._setup_told_s = 0

    def frames(self, sequencer: Sequencer) -> Iterator[Frame]:
        """One if it is due."""
        taken_s, totals = sequencer.read_until_s, sequencer.totals
        if taken_s < self._told_s + _EVERY_S:
            return
        facts = {"taken_ms": taken_s * 1000, "clock_ms": sequencer.clock_ms}
        facts |= {"rejected": totals["rejected_total"], "late": totals["late_total"]}
        if taken_s >= self._setup_told_s + _SETUP_EVERY_S:
            facts |= self._setup
            self._setup_told_s = taken_s
        self._told_s = taken_s
        yield Frame(self._site_name, 0, {PROGRESS: pa.table({"json": [json.dumps(facts)]})})
