"""A site's metrics, under `rfinfer.site.SITE`."""

from collections import defaultdict
from collections.abc import Iterable, Set

from pyflink.datastream import RuntimeContext

from .workarounds import Level, is_process_mode


class SiteMetrics:
    """Totals only grow. A level goes up and down, and exists from when it is first set."""

    def __init__(self, runtime_context: RuntimeContext, site: str, totals: Iterable[str]) -> None:
        self._group = runtime_context.get_metrics_group().add_group("rfinfer").add_group("site", site)
        self._totals = {name: self._group.counter(name) for name in totals}
        self._levels: dict[str, Level] = {}
        self._flags: dict[str, dict[str, Level]] = defaultdict(dict)

    def add(self, name: str, amount: int) -> None:
        self._totals[name].inc(amount)

    def set(self, name: str, value: int) -> None:
        if name not in self._levels:
            self._levels[name] = Level(self._group, name)
        self._levels[name].set(value)
        # In process mode a counter that was never touched does not exist.
        for total in self._totals.values() if is_process_mode(self._group) else ():
            total.inc(0)

    def flag_readers(self, state: str, readers: Set[str]) -> None:
        """Set `readers_STATE` to their number, and `reader.READER.STATE` to 1 for these and to 0 for earlier ones."""
        flags = self._flags[state]
        for reader in readers - flags.keys():
            flags[reader] = Level(self._group.add_group("reader", reader), state)
        for reader, flag in flags.items():
            flag.set(int(reader in readers))
        self.set(f"readers_{state}", len(readers))
