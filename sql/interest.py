"""Which rows of `status` a query can need."""

from collections.abc import Sequence
from dataclasses import dataclass

HEARTBEAT_S = 300


@dataclass(frozen=True)
class Interest:
    """One reader of `status`."""

    types: frozenset[str] | None = None
    kinds: frozenset[str] | None = None
    """Only objects of these types and kinds matter. None: all do."""
    needs_route: bool = False
    """Only objects that have a route matter."""
    at_least_c: float | None = None
    safe_in: frozenset[str] = frozenset()
    """The condition is false below this temperature and surely inside these types, so no heartbeat is needed there."""
    needs_no_temp: bool = False
    """The condition is false wherever there is a temperature."""
    limits_c: tuple[float, ...] = ()
    """Temperatures whose crossing gets a row at once, between heartbeats."""
    beside: frozenset[str] = frozenset()
    """Types that it looks for in the column `beside`."""

    def covers(self, kind: str, type_name: str, has_route: bool) -> bool:
        return (
            (self.types is None or type_name in self.types)
            and (self.kinds is None or kind in self.kinds)
            and (has_route or not self.needs_route)
        )

    def may_hold(self, temp: float | None, surely_in: Sequence[str]) -> bool:
        is_cold = temp is not None and (self.needs_no_temp or (self.at_least_c is not None and temp < self.at_least_c))
        return not is_cold and self.safe_in.isdisjoint(surely_in)

    def band(self, temp: float | None) -> tuple[int, ...] | None:
        """Equal for temperatures that no comparison of the query tells apart."""
        if temp is None:
            return None if self.limits_c else ()
        return tuple((temp > limit) - (temp < limit) for limit in self.limits_c)
