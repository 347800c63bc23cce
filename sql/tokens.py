"""Just enough of SQL's lexical rules to split a file into statements and to put values into them as literals."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ..errors import InputError

_TOKEN = re.compile(
    r"""(?P<blank>\s+|--[^\n]*|/\*.*?\*/)
      | (?P<text>'(?:[^']|'')*')
      | (?P<name>`(?:[^`]|``)*`|[^\W\d][\w$]*)
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<parameter>:[A-Za-z_]\w*)
      | (?P<unclosed>['`]|/\*)
      | (?P<sign><=|>=|<>|!=|.)""",
    re.VERBOSE | re.DOTALL,
)
_PLAIN_TEXT = re.compile(r"[ -\[\]-~]*")

Value = str | int | float


@dataclass(frozen=True)
class Token:
    """`sql` is the token as Flink gets it, and `value` what it stands for if it is a literal or a parameter."""

    kind: str
    sql: str
    line: int
    value: Value | None = None
    written: str = ""
    """What stood in the file, if `sql` is another spelling of the same type."""

    @property
    def word(self) -> str:
        """For comparing: a keyword, name or sign in lower case and without back quotes, and "" for a literal."""
        return self.sql.strip("`").lower() if self.kind in ("name", "sign") else ""

    @property
    def name(self) -> str:
        """A name as Flink compares it: in its own case, and without back quotes."""
        return self.sql[1:-1].replace("``", "`") if self.sql.startswith("`") else self.sql

    def is_keyword(self, keyword: str) -> bool:
        return self.kind == "name" and self.sql.lower() == keyword


def statements(source: str, file: Path) -> list[list[Token]]:
    """The tokens of each statement, from its first word to its last, with the blanks and comments between."""
    found: list[list[Token]] = [[]]
    line = 1
    for match in _TOKEN.finditer(source):
        kind, sql = str(match.lastgroup), match.group()
        if kind == "unclosed":
            raise InputError(f"{sql} is never closed", file, line)
        if sql == ";":
            found.append([])
        elif found[-1] or kind != "blank":
            found[-1].append(Token(kind, sql, line, _value(kind, sql)))
        line += sql.count("\n")
    return [statement for statement in found if statement]


def solid(tokens: Iterable[Token]) -> list[Token]:
    """Without blanks and comments."""
    return [token for token in tokens if token.kind != "blank"]


def outermost(tokens: Sequence[Token]) -> Iterator[tuple[int, Token]]:
    """The tokens that stand in no brackets and no CASE, each with its position."""
    depth = 0
    for position, token in enumerate(tokens):
        if token.sql in ("(", "[") or token.is_keyword("case"):
            depth += 1
        elif token.sql in (")", "]") or token.is_keyword("end"):
            depth -= 1
        elif depth == 0:
            yield position, token


def closing(tokens: Sequence[Token], opening: int) -> int:
    """The position of the bracket that closes the one at `opening`, or the last position if none does."""
    depth = 0
    for position in range(opening, len(tokens)):
        depth += (tokens[position].sql == "(") - (tokens[position].sql == ")")
        if depth == 0:
            return position
    return len(tokens) - 1


def split(tokens: Sequence[Token], *separators: str) -> list[list[Token]]:
    """The parts between those of the outermost tokens that are one of these signs or keywords, in lower case."""
    cuts = [position for position, token in outermost(tokens) if token.sql.lower() in separators]
    return [list(tokens[start + 1 : end]) for start, end in pairwise([-1, *cuts, len(tokens)])]


def render(tokens: Sequence[Token]) -> str:
    """The tokens as SQL, on the lines that they have in their file, so that Flink's messages name those."""
    return "\n" * (tokens[0].line - 1) + "".join(token.sql for token in tokens)


def literal(value: Value) -> str:
    """A value as one SQL literal on one line, whatever it holds."""
    if not isinstance(value, str):
        return f"({value})" if value < 0 else str(value)
    quoted = value.replace("'", "''")
    if _PLAIN_TEXT.fullmatch(quoted):
        return f"'{quoted}'"
    units = quoted.encode("utf-16-be", "replace").hex(" ", 2).split()
    return "U&'" + "".join("'" if unit == "0027" else f"\\{unit}" for unit in units) + "'"


def identifier(name: str) -> str:
    """A name as one SQL identifier, whatever it holds."""
    return "`" + name.replace("`", "``") + "`"


def number(text: str) -> int | float:
    """A whole number as an int, so that it can stand wherever SQL wants an integer."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _value(kind: str, sql: str) -> Value | None:
    if kind == "text":
        return sql[1:-1].replace("''", "'")
    return number(sql) if kind == "number" else None
