"""Where a global view reads a table of its file's own: in a JOIN, or in `IN (SELECT ...)`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .tokens import Token, closing, outermost, solid

_JOIN_WORDS = ("join", "inner", "left", "outer")
# What stands before the left operand of IN.
_OPENERS = ("and", "or", "not", "case", "when", "then", "else", "(", ",", "=", "<>", "!=")


@dataclass(frozen=True)
class Join:
    """[LEFT] JOIN rows AS alias ON condition."""

    rows: list[Token]
    """A table's name, or a subquery in brackets."""
    alias: str
    condition: list[Token]
    is_outer: bool


@dataclass(frozen=True)
class Membership:
    """operand [NOT] IN rows."""

    operand: list[Token]
    rows: list[Token]
    is_negated: bool
    places: range
    """Of all its tokens."""


def split_joins(source: Sequence[Token]) -> tuple[list[Token], list[Join]] | None:
    """What a FROM clause has before its first JOIN, and the joins. None if one is of another form."""
    words = [at for at, token in outermost(source) if token.kind != "blank"]
    # LEFT is a function too.
    starts = []
    for number in (number for number, at in enumerate(words) if source[at].is_keyword("join")):
        while number and source[words[number - 1]].sql.lower() in _JOIN_WORDS:
            number -= 1
        starts.append(words[number])
    joins = [_join(source[start:end]) for start, end in zip(starts, [*starts[1:], len(source)], strict=False)]
    found = [join for join in joins if join is not None]
    return (list(source[: min(starts, default=len(source))]), found) if len(found) == len(joins) else None


def memberships(tokens: Sequence[Token]) -> Iterator[Membership]:
    """Those in a condition or a list of columns, from left to right."""
    places, done = [at for at, token in enumerate(tokens) if token.kind != "blank"], 0
    for number, at in enumerate(places[:-2]):
        words = [tokens[place].sql.lower() for place in places[number : number + 3]]
        if at >= done and number and words == ["in", "(", "select"]:
            is_negated, done = tokens[places[number - 1]].is_keyword("not"), closing(tokens, places[number + 1]) + 1
            end = places[number - is_negated]
            start = _operand_start(tokens, end)
            yield Membership(
                list(tokens[start:end]), list(tokens[places[number + 1] : done]), is_negated, range(start, done)
            )


def _join(tokens: Sequence[Token]) -> Join | None:
    marks = {token.sql.lower(): at for at, token in reversed(list(outermost(tokens)))}
    head = solid(tokens[marks["join"] + 1 : marks.get("on", 0)])
    if not head:
        return None
    first = tokens.index(head[0], marks["join"])
    rows = list(tokens[first : closing(tokens, first) + 1])
    names = [token for token in solid(tokens[first + len(rows) : marks["on"]]) if not token.is_keyword("as")]
    if len(names) > 1 or not (names or len(rows) == 1):
        return None
    return Join(rows, (names or rows)[0].sql, list(tokens[marks["on"] + 1 :]), tokens[0].is_keyword("left"))


def _operand_start(tokens: Sequence[Token], end: int) -> int:
    depth = 0
    for at in reversed(range(end)):
        token = tokens[at]
        if depth == 0 and token.sql.lower() in _OPENERS:
            return at + 1
        depth += token.sql in (")", "]") or token.is_keyword("end")
        depth -= token.sql in ("(", "[") or token.is_keyword("case")
    return 0
