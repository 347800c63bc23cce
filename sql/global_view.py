"""The one statement of our own that holds SQL:

    CREATE GLOBAL VIEW name [LONGER THAN n HOURS [IN TOTAL]] AS
        SELECT columns FROM status [JOIN table ON condition] WHERE condition [CONFIRMED BY condition]

Its SELECT is the paper's local block, and what reads the view is the global block (4.2). Only the clauses are told
apart here. What stands in them goes to Flink as it was written.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ..errors import InputError
from .lookups import Join, memberships, split_joins
from .tokens import Token, closing, outermost, solid, split

_UNIT_S = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
_FORM = "CREATE GLOBAL VIEW name [LONGER THAN n HOURS] AS SELECT columns FROM status WHERE condition"
_MANY_ROWS = ("group", "having", "order", "limit", "union", "intersect", "except", "full", "cross", "match_recognize")


@dataclass(frozen=True)
class Step:
    """One SELECT on the way from `status` to the view. WITH and subqueries in FROM make several."""

    columns: list[Token]
    source: str
    """What its clauses call the rows that it reads."""
    condition: list[Token]
    joins: tuple[Join, ...] = ()


@dataclass(frozen=True)
class GlobalView:
    """The rows of each object's unbroken runs of a condition, which follow the object from site to site."""

    name: str
    limit_ms: int | None
    steps: tuple[Step, ...]
    """The first reads `status`. A run lasts while the conditions of all hold."""
    confirmation: list[Token]
    """Empty if a run needs none to come due."""
    select: list[Token]
    """All of it as one plain query, for Flink to find its mistakes in."""
    in_total: bool = False
    """The limit is for all of an object's runs together."""

    @property
    def lookups(self) -> list[list[Token]]:
        """The rows of each table that it reads, as a name or a subquery."""
        clauses = [self.confirmation, *(clause for step in self.steps for clause in (step.columns, step.condition))]
        tests = [test.rows for clause in clauses for test in memberships(clause)]
        return [*(join.rows for step in self.steps for join in step.joins), *tests]

    @property
    def reads_temp(self) -> bool:
        return any(token.word == "temp" for step in self.steps for token in step.condition)


def global_view(tokens: list[Token], file: Path) -> GlobalView:
    """Parse the statement."""
    line = tokens[0].line
    start = next((at + 1 for at, token in outermost(tokens) if token.is_keyword("as")), len(tokens))
    head = solid(tokens[:start])[2:]
    in_total = [token.word for token in head[-3:]] == ["in", "total", "as"] and head[2].word == "longer"
    match [*head[:-3], head[-1]] if in_total else head:
        case [Token(word="view"), Token(kind="name") as name, Token(word="as")]:
            limit_ms = None
        case [Token(word="view"), Token(kind="name") as name, Token(word="longer"), Token(word="than"), *rest]:
            limit_ms = _limit_ms(rest, file, line)
        case _:
            raise InputError(f"write a global view as {_FORM}", file, line)
    query, confirmation, select = _confirmed(_trimmed(tokens[start:]))
    steps = _Steps(file, line).of(query, {})
    _Steps(file, line).check_local(confirmation)
    if not any(step.condition or step.joins for step in steps):
        raise InputError(f"write a global view as {_FORM}", file, line)
    if confirmation and limit_ms is None:
        raise InputError("CONFIRMED BY holds back a run that is due, so it needs LONGER THAN", file, line)
    return GlobalView(name.sql, limit_ms, steps, confirmation, select, in_total)


@dataclass(frozen=True)
class _Steps:
    file: Path
    line: int

    def of(self, query: list[Token], named: Mapping[str, tuple[Step, ...]]) -> tuple[Step, ...]:
        """`named` holds what the enclosing WITH clauses define."""
        query = _trimmed(query)
        if query and query[0].sql == "(" and closing(query, 0) == len(query) - 1:
            return self.of(query[1:-1], named)
        select_at = next((at for at, token in outermost(query) if token.is_keyword("select")), None)
        if select_at is None or (select_at and not query[0].is_keyword("with")):
            raise self._wrong_form()
        for definition in split(query[1:select_at], ",") if select_at else ():
            match solid(definition):
                case [Token(kind="name") as name, Token(word="as"), Token(sql="("), *_]:
                    body = definition[[token.sql for token in definition].index("(") :]
                    named = {**named, name.name: self.of(body, named)}
                case _:
                    raise self._wrong_form()
        return self._select(query[select_at:], named)

    def check_local(self, tokens: list[Token]) -> None:
        looked_up = {at for test in memberships(tokens) for at in test.places[-len(test.rows) :]}
        for at, token in enumerate(tokens):
            if at not in looked_up and (token.is_keyword("select") or token.is_keyword("over")):
                raise self._not_local(token)

    def _select(self, query: list[Token], named: Mapping[str, tuple[Step, ...]]) -> tuple[Step, ...]:
        at: dict[str, int] = {}
        for (_, before), (position, token) in pairwise(pair for pair in outermost(query) if pair[1].kind != "blank"):
            if token.sql.lower() in _MANY_ROWS or (before.is_keyword("select") and token.is_keyword("distinct")):
                raise self._not_local(token)
            if token.is_keyword("where") or (token.is_keyword("from") and not before.is_keyword("distinct")):
                at.setdefault(token.word, position)
        where_at = at.get("where", len(query))
        if not 0 < at.get("from", 0) < where_at:
            raise self._wrong_form()
        columns, condition = query[1 : at["from"]], _trimmed(query[where_at + 1 :])
        if (parts := split_joins(query[at["from"] + 1 : where_at])) is None:
            raise InputError(
                "write a join as [LEFT] JOIN table AS name ON condition", self.file, query[at["from"]].line
            )
        source, joins = _trimmed(parts[0]), parts[1]
        for clause in (columns, condition):
            self.check_local(clause)
        if not solid(columns) or not source or ("where" in at and not condition):
            raise self._wrong_form()
        end = closing(source, 0) + 1 if source[0].sql == "(" else 1
        alias = [token for token in solid(source[end:]) if not token.is_keyword("as")]
        if len(alias) > 1 or (end == 1 and source[0].name not in named and source[0].word != "status"):
            raise self._wrong_form()
        earlier = self.of(source[:end], named) if end > 1 else named.get(source[0].name, ())
        called = alias[0].sql if alias else source[0].sql if end == 1 else "`$rows`"
        return *earlier, Step(columns, called, condition, tuple(joins))

    def _wrong_form(self) -> InputError:
        return InputError(f"write a global view as {_FORM}", self.file, self.line)

    def _not_local(self, token: Token) -> InputError:
        cause = f"a global view looks at one row of status at a time, so it cannot have {token.sql.upper()} here"
        advice = "read a table by JOIN or IN (SELECT ...), and do all else in the SELECT that reads the view"
        return InputError(f"{cause}; {advice}", self.file, token.line)


def _confirmed(tokens: list[Token]) -> tuple[list[Token], list[Token], list[Token]]:
    """What precedes CONFIRMED BY, what follows it, and both as one query."""
    words = [(at, token) for at, token in outermost(tokens) if token.kind != "blank"]
    for (first, token), (second, following) in pairwise(words):
        if token.is_keyword("confirmed") and following.is_keyword("by"):
            has_where = any(other.is_keyword("where") for _, other in words)
            joined = [*tokens[:first], replace(token, sql="AND" if has_where else "WHERE"), *tokens[first + 1 : second]]
            return tokens[:first], tokens[second + 1 :], joined + tokens[second + 1 :]
    return tokens, [], tokens


def _trimmed(tokens: list[Token]) -> list[Token]:
    places = [at for at, token in enumerate(tokens) if token.kind != "blank"]
    return tokens[places[0] : places[-1] + 1] if places else []


def _limit_ms(tokens: list[Token], file: Path, line: int) -> int:
    match tokens:
        case [Token(value=int() | float() as count), unit, Token(word="as")] if unit.word.rstrip("s") in _UNIT_S:
            if 0 <= count < 2**31:
                return round(count * _UNIT_S[unit.word.rstrip("s")] * 1000)
    raise InputError("LONGER THAN takes a number, 0 or more, and SECONDS, MINUTES, HOURS or DAYS", file, line)
