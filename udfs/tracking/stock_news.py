"""What a live site tells of its stock after each round, so that it can be looked up outside the job."""

from collections.abc import Callable

import pyarrow as pa

from ...connectors.frames import Frame
from ...connectors.kafka.rounds import STANDING, WHOLE_CATALOG
from ...connectors.output.rounds import Thinner

# Well within the week for which Kafka keeps a topic by default.
_ALL_EVERY_S = 86_400


class StockNews:
    """Keeps nothing in Flink's state. After a restart it tells all once more, which changes no one's copy."""

    def __init__(self) -> None:
        self._thinner, self._all_due_s = Thinner(), 0

    def changes(self, present: pa.Table) -> dict[str, pa.Table]:
        """The rows that were not in the last call's."""
        return {STANDING: self._thinner.thin(Frame("", 0, {"present": present})).tables["present"]}

    def reminder(
        self, until_s: int, present: Callable[[], pa.Table], catalog: Callable[[], pa.Table | None]
    ) -> dict[str, pa.Table]:
        """Once a day, all rows and the catalog."""
        if until_s < self._all_due_s:
            return {}
        self._all_due_s, whole = until_s + _ALL_EVERY_S, catalog()
        return {STANDING: present()} | ({} if whole is None else {WHOLE_CATALOG: whole.select(["tag_id", "type"])})
