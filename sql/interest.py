"""Which rows of `status` a query can need, as far as its text shows. What is not recognised restricts nothing."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from .tokens import Token, Value, outermost, solid

_COMPARISONS = ("<", "<=", ">", ">=", "=", "<>", "!=", "between")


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


def mentioned(tokens: Sequence[Token]) -> Interest:
    """An interest in all objects, with the temperature limits and neighbours that these tokens name."""
    parts = _signed([token for token in solid(tokens) if not token.is_keyword("not")])
    limits, beside = set(), set()
    for position in range(len(parts)):
        match parts[position : position + 5]:
            case [Token(word="temp"), Token(word="between"), low, Token(word="and"), high]:
                limits |= {low.value, high.value}
            case [Token(word="temp"), sign, limit, *_] | [limit, sign, Token(word="temp"), *_] if (
                sign.word in _COMPARISONS
            ):
                limits.add(limit.value)
            case [Token(word="beside"), Token(sql=","), Token(value=str() as type_name), *_]:
                beside.add(type_name)
    limits_c = sorted(limit for limit in limits if isinstance(limit, int | float))
    return Interest(limits_c=tuple(limits_c), beside=frozenset(beside))


def of_condition(condition: Sequence[Token]) -> Interest:
    """The interest of a global view, narrowed by each term that its condition cannot hold without."""
    interest = mentioned(condition)
    for term in _terms(_signed(solid(condition))):
        shape = " ".join("?" if token.value is not None else token.word for token in term)
        values: list[Value] = [token.value for token in term if token.value is not None]
        names = frozenset(map(str, values))
        if re.fullmatch(r"type (= \?|in \( \?( , \?)* \))", shape):
            interest = replace(interest, types=names)
        elif re.fullmatch(r"kind (= \?|in \( \?( , \?)* \))", shape):
            interest = replace(interest, kinds=names)
        elif shape in ("temp > ?", "temp >= ?") and not isinstance(values[0], str):
            interest = replace(interest, at_least_c=values[0])
        elif shape in ("not array_contains ( packed_in , ? )", "not array_contains ( surely_in , ? )"):
            interest = replace(interest, safe_in=interest.safe_in | names)
        elif shape == "temp is null":
            interest = replace(interest, needs_no_temp=True)
        elif shape in ("on_route", "not on_route"):
            interest = replace(interest, needs_route=True)
    return interest


def _terms(condition: list[Token]) -> Iterator[list[Token]]:
    """The parts of `a AND b AND c`, or none if the condition has another form."""
    signs = list(outermost(condition))
    if any(token.is_keyword("or") for _, token in signs):
        return
    start, in_between = 0, False
    for position, token in signs:
        if token.is_keyword("and") and not in_between:
            yield condition[start:position]
            start = position + 1
        elif token.is_keyword("and") or token.is_keyword("between"):
            in_between = not in_between
    yield condition[start:]


def _signed(tokens: list[Token]) -> list[Token]:
    """With each minus sign that follows a comparison or AND joined to its number."""
    joined: list[Token] = []
    for token in tokens:
        is_negative = len(joined) > 1 and joined[-1].sql == "-" and joined[-2].word in (*_COMPARISONS, "and")
        if is_negative and isinstance(token.value, int | float):
            joined[-1] = replace(token, value=-token.value)
        else:
            joined.append(token)
    return joined
