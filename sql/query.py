"""A query file: Flink SQL that ends in one SELECT, with two statements of our own.

DECLARE name = value;       a parameter, used as :name
CREATE GLOBAL VIEW ...;     see global_view.py
"""

import codecs
import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

from ..errors import InputError
from .definitions import OwnTable, created, own_table
from .global_view import GlobalView, global_view
from .tokens import Token, Value, literal, number, solid, statements
from .type_names import TypeNames

SHIPPED = Path(__file__).parent


@dataclass(frozen=True)
class Query:
    """A parsed file, with its parameters' values in place."""

    file: Path
    parameters: dict[str, Value]
    view: GlobalView | None
    statements: list[list[Token]]
    """Flink's own statements. The last is the SELECT."""
    type_names: TypeNames = field(default_factory=TypeNames, compare=False)
    """Shared by the queries of a site."""

    @property
    def name(self) -> str:
        return self.file.stem

    @property
    def is_shipped(self) -> bool:
        return self.file.parent == SHIPPED

    @property
    def words(self) -> set[str]:
        """The names and keywords outside the global view, but for the aliases and what the file creates."""
        defined = {what[1].word for what in map(created, self.statements) if what and what[0] != "function"}
        if self.view is not None:
            defined.add(self.view.name.strip("`").lower())
        pairs = pairwise(solid(chain(*self.statements)))
        return {token.word for before, token in pairs if not before.is_keyword("as")} - defined

    @property
    def names(self) -> set[str]:
        """Every name and keyword in the file, as it is spelled there."""
        tokens = chain(*self.statements, self.view.select if self.view else ())
        return {token.name for token in tokens if token.kind == "name"}

    @property
    def remembers_locally(self) -> bool:
        """Whether it keeps something for each object that no handoff carries to the next site."""
        words = [token.word for token in solid(chain(*self.statements))]
        clauses = zip(words, words[1:], words[2:], words[3:], words[4:], strict=False)
        # A pattern over a global view is rebuilt at the next site from the rows that come again.
        return any(
            rest == ["(", "partition", "by", "tag_id"] and (self.view is None or opening != "match_recognize")
            for opening, *rest in clauses
        )

    @property
    def own_tables(self) -> list[OwnTable]:
        return [table for statement in self.statements if (table := own_table(statement, self.file))]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with whatever shapes Flink's state. Comments, and the global view's condition and limit, do not."""
        parts = [*self.statements, *([step.columns for step in self.view.steps] if self.view else [[]])]
        if self.view is not None:
            parts += [*self.view.lookups, *(join.condition for step in self.view.steps for join in step.joins)]
        digest = hashlib.sha256(
            ";".join(" ".join(token.written or token.sql for token in solid(part)) for part in parts).encode()
        )
        # Flink reads such a table once and keeps it as state, so a savepoint would go on with its old rows unnoticed.
        for path in (table.beside for table in self.own_tables if table.beside):
            for file in sorted(filter(Path.is_file, [path, *path.rglob("*")])):
                with file.open("rb") as content:
                    digest.update(hashlib.file_digest(content, "sha256").digest())
        return digest.hexdigest()[:12]


def read_query(file: Path, given: Mapping[str, str] | None = None, types: TypeNames | None = None) -> Query:
    """Parse a file. `given` holds values, as typed, that replace the defaults of its parameters."""
    return parse_query(_read(file), file, given, types)


def parse_query(text: str, file: Path, given: Mapping[str, str] | None = None, types: TypeNames | None = None) -> Query:
    """Parse a text as if it were in `file`."""
    parameters: dict[str, Value] = {}
    view, others, types = None, [], types or TypeNames()
    for statement in statements(text, file):
        words, line = [token.word for token in solid(statement)], statement[0].line
        if words[0] == "declare":
            name, default = _declaration(solid(statement), file)
            parameters[name] = _typed(given[name], default, name, file) if given and name in given else default
        elif words[:2] != ["create", "global"]:
            others.append(types.in_statement([_bound(token, parameters, file) for token in statement]))
        elif view is None:
            view = global_view(types.in_statement([_bound(token, parameters, file) for token in statement]), file)
        else:
            raise InputError("a query has at most one global view; put this one into a file of its own", file, line)
    for name in sorted(set(given or ()) - set(parameters)):
        raise InputError(f"there is no parameter {name!r}; it declares {', '.join(parameters) or 'none'}", file)
    query = Query(file, parameters, view, others, types)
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


def _check_shape(query: Query) -> None:
    if not query.statements:
        raise InputError("a query file must end in one SELECT, and this one has none", query.file)
    *before, last = query.statements
    for statement in before:
        if statement[0].word != "create":
            cause = f"only DECLARE and CREATE may stand before the one SELECT, not {statement[0].sql}"
            raise InputError(cause, query.file, statement[0].line)
        if (table := own_table(statement, query.file)) and table.beside and not table.beside.exists():
            cause = f"there is no {table.beside}; a relative path starts at the query's folder"
            raise InputError(cause, query.file, statement[0].line)
    if last[0].word not in ("select", "with", "("):
        raise InputError(f"a query file must end in one SELECT, not in {last[0].sql}", query.file, last[0].line)
    own = {table.name for table in query.own_tables}
    for rows in query.view.lookups if query.view else ():
        words = solid(rows)
        read = [token for before, token in pairwise(words) if before.word in ("from", "join")] or words
        if own.isdisjoint(token.name for token in read) or any(token.word == "status" for token in read):
            cause = "beside status, a global view can read only a table in files that this query creates"
            raise InputError(cause, query.file, rows[0].line)
    if query.view and query.view.limit_ms is None and "replayed" not in query.words:
        cause = (
            "a global view without LONGER THAN repeats an object's earlier rows at the next site, and so would its "
            "alerts; leave out those whose last row is `replayed`"
        )
        raise InputError(cause, query.file, last[0].line)
