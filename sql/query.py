"""A query file: Flink SQL that ends in one SELECT, with two statements of our own.

    DECLARE name = value;      a parameter, used as :name
    CREATE GLOBAL VIEW name [LONGER THAN n HOURS [IN TOTAL]] AS
        SELECT columns FROM status WHERE condition [CONFIRMED BY condition];

The global view's SELECT is the paper's local block. What reads the view is the global block (4.2).
"""

import codecs
import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

from ..errors import InputError
from .tokens import Token, Value, literal, number, outermost, solid, statements

_UNIT_S = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
_GLOBAL_FORM = "CREATE GLOBAL VIEW name [LONGER THAN n HOURS] AS SELECT columns FROM status WHERE condition"
_NOT_LOCAL = ("select", "from", "where", "over", "group", "having", "order", "limit", "union", "join")


@dataclass(frozen=True)
class GlobalView:
    """The rows of each object's unbroken runs of a condition, which follow the object from site to site."""

    name: str
    limit_ms: int | None
    columns: list[Token]
    condition: list[Token]
    confirmation: list[Token]
    """Empty if a run needs none to come due."""
    select: list[Token]
    """All three as one plain SELECT, for Flink to find their mistakes in."""
    in_total: bool = False
    """The limit is for all of an object's runs together."""

    @property
    def reads_temp(self) -> bool:
        return any(token.word == "temp" for token in self.condition)


@dataclass(frozen=True)
class Query:
    """A parsed file, with its parameters' values in place."""

    file: Path
    parameters: dict[str, Value]
    view: GlobalView | None
    statements: list[list[Token]]
    """Flink's own statements. The last is the SELECT."""

    @property
    def name(self) -> str:
        return self.file.stem

    @property
    def words(self) -> set[str]:
        """The names and keywords outside the global view, but for the aliases and what the file creates."""
        used, defined = set(), {self.view.name.strip("`").lower()} if self.view else set()
        for before, token in pairwise(solid(chain(*self.statements))):
            if not before.is_keyword("as"):
                used.add(token.word)
        for statement in self.statements:
            opening = " ".join(token.word for token in solid(statement))
            if created := re.match(
                r"create (?:or replace )?(?:temporary )?(?:view|table) (?:if not exists )?(\S+)", opening
            ):
                defined.add(created[1])
        return used - defined

    @property
    def fingerprint(self) -> str:
        """Changes with whatever shapes Flink's state. Comments, and the global view's condition and limit, do not."""
        parts = [*self.statements, self.view.columns if self.view else []]
        text = ";".join(" ".join(token.sql for token in solid(part)) for part in parts)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def read_query(file: Path, given: Mapping[str, str] | None = None) -> Query:
    """Parse a file. `given` holds values, as typed, that replace the defaults of its parameters."""
    parameters: dict[str, Value] = {}
    view, others = None, []
    for statement in statements(_read(file), file):
        words, line = [token.word for token in solid(statement)], statement[0].line
        if words[0] == "declare":
            name, default = _declaration(solid(statement), file)
            parameters[name] = _typed(given[name], default, name, file) if given and name in given else default
        elif words[:2] != ["create", "global"]:
            others.append([_bound(token, parameters, file) for token in statement])
        elif view is None:
            view = _global_view([_bound(token, parameters, file) for token in statement], file)
        else:
            raise InputError("a query has at most one global view; put this one into a file of its own", file, line)
    for name in sorted(set(given or ()) - set(parameters)):
        raise InputError(f"there is no parameter {name!r}; it declares {', '.join(parameters) or 'none'}", file)
    query = Query(file, parameters, view, others)
    _check_shape(query)
    return query


def _read(file: Path) -> str:
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the query: {error.strerror}", file) from error
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        raise InputError("this is not UTF-8; save it as UTF-8", file, data[: error.start].count(b"\n") + 1) from error


def _declaration(tokens: list[Token], file: Path) -> tuple[str, Value]:
    match tokens:
        case [_, Token(kind="name") as name, Token(sql="="), Token(value=str() | int() | float() as value)]:
            return name.sql, value
        case [_, Token(kind="name") as name, Token(sql="="), Token(sql="-"), Token(value=int() | float() as size)]:
            return name.sql, -size
    raise InputError("write a parameter as DECLARE name = 'text'; or DECLARE name = number;", file, tokens[0].line)


def _typed(text: str, default: Value, name: str, file: Path) -> Value:
    if isinstance(default, str):
        return text
    try:
        value = number(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"the parameter {name!r} takes a number such as {default}, not {text!r}", file)
    return value


def _bound(token: Token, parameters: Mapping[str, Value], file: Path) -> Token:
    if token.kind != "parameter":
        return token
    name = token.sql[1:]
    if name not in parameters:
        raise InputError(f"{token.sql} is not declared; put DECLARE {name} = ...; above it", file, token.line)
    return replace(token, sql=literal(parameters[name]), value=parameters[name])


def _global_view(tokens: list[Token], file: Path) -> GlobalView:
    line = tokens[0].line
    at = {token.sql.lower(): position for position, token in reversed(list(outermost(tokens)))}
    wrong_form = InputError(f"write a global view as {_GLOBAL_FORM}", file, line)
    if not 0 < at.get("select", 0) < at.get("from", 0) < at.get("where", 0):
        raise wrong_form
    head, columns = solid(tokens[: at["select"]]), tokens[at["select"] + 1 : at["from"]]
    source = solid(tokens[at["from"] + 1 : at["where"]])
    condition, confirmation, select = _conditions(tokens, at["select"], at["where"])
    if [token.word for token in source] != ["status"] or not solid(columns) or not solid(condition):
        raise wrong_form
    parts = solid([*columns, *condition, *confirmation])
    for before, token in zip([parts[0], *parts], parts, strict=False):
        is_allowed_from = token.is_keyword("from") and (before.is_keyword("distinct") or "extract" in _words(parts))
        if token.sql.lower() in _NOT_LOCAL and not is_allowed_from:
            cause = f"a global view looks at one row of status at a time, so it cannot have {token.sql.upper()}"
            raise InputError(f"{cause}; do that in the SELECT that reads the view", file, token.line)
    in_total = [token.word for token in head[-3:]] == ["in", "total", "as"] and head[4].word == "longer"
    match [*head[2:-3], head[-1]] if in_total else head[2:]:
        case [Token(word="view"), Token(kind="name") as name, Token(word="as")]:
            limit_ms = None
        case [Token(word="view"), Token(kind="name") as name, Token(word="longer"), Token(word="than"), *rest]:
            limit_ms = _limit_ms(rest, file, line)
        case _:
            raise wrong_form
    if confirmation and limit_ms is None:
        raise InputError("CONFIRMED BY holds back a run that is due, so it needs LONGER THAN", file, line)
    return GlobalView(name.sql, limit_ms, columns, condition, confirmation, select, in_total)


def _conditions(tokens: list[Token], select_at: int, where_at: int) -> tuple[list[Token], list[Token], list[Token]]:
    """What follows WHERE, what follows CONFIRMED BY, and the SELECT with AND in place of those two words."""
    words = [(at, token) for at, token in outermost(tokens) if at > where_at and token.kind != "blank"]
    for (first, token), (second, following) in pairwise(words):
        if token.is_keyword("confirmed") and following.is_keyword("by"):
            select = [*tokens[select_at:first], replace(token, sql="AND"), *tokens[first + 1 : second]]
            return tokens[where_at + 1 : first], tokens[second + 1 :], select + tokens[second + 1 :]
    return tokens[where_at + 1 :], [], tokens[select_at:]


def _words(tokens: list[Token]) -> set[str]:
    return {token.word for token in tokens}


def _limit_ms(tokens: list[Token], file: Path, line: int) -> int:
    match tokens:
        case [Token(value=int() | float() as count), unit, Token(word="as")] if unit.word.rstrip("s") in _UNIT_S:
            if 0 <= count < 2**31:
                return round(count * _UNIT_S[unit.word.rstrip("s")] * 1000)
    raise InputError("LONGER THAN takes a number, 0 or more, and SECONDS, MINUTES, HOURS or DAYS", file, line)


def _check_shape(query: Query) -> None:
    if not query.statements:
        raise InputError("a query file must end in one SELECT, and this one has none", query.file)
    *before, last = query.statements
    for statement in before:
        if statement[0].word != "create":
            cause = f"only DECLARE and CREATE may stand before the one SELECT, not {statement[0].sql}"
            raise InputError(cause, query.file, statement[0].line)
    if last[0].word not in ("select", "with", "("):
        raise InputError(f"a query file must end in one SELECT, not in {last[0].sql}", query.file, last[0].line)
    if query.view and query.view.limit_ms is None and "replayed" not in query.words:
        cause = (
            "a global view without LONGER THAN repeats an object's earlier rows at the next site, and so would its "
            "alerts; leave out those whose last row is `replayed`"
        )
        raise InputError(cause, query.file, last[0].line)
