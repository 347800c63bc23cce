"""What a query file creates from the files beside it: tables by a relative path, and Python functions."""

import importlib
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from .tokens import Token, literal, solid

_CREATE = re.compile(
    r"create (?:or replace )?(?:temporary )?(?:system )?(view|table|function) (?:if not exists )?(?=\S)"
)


@dataclass(frozen=True)
class OwnTable:
    """A table in files that Flink reads once, from start to end."""

    name: str
    beside: Path | None
    """The file or folder, if its path is relative to the query's."""


def created(statement: list[Token]) -> tuple[str, Token] | None:
    """The kind and the name of the view, table or function that a statement creates."""
    tokens = solid(statement)
    found = _CREATE.match(" ".join(token.word or "?" for token in tokens))
    return (found[1], tokens[found[0].count(" ")]) if found else None


def own_table(statement: list[Token], file: Path) -> OwnTable | None:
    """The table that a statement creates, if it is one that ends."""
    options, what = _options(statement), created(statement)
    if what is None or what[0] != "table" or "source.monitor-interval" in options:
        return None
    is_files = "connector" in options and statement[options["connector"]].value == "filesystem"
    return OwnTable(what[1].name, _beside(statement, file)) if is_files else None


def with_absolute_path(statement: list[Token], file: Path) -> list[Token]:
    """Flink would take a relative path from the folder that its JVM runs in."""
    if (path := _beside(statement, file)) is None:
        return statement
    at = _options(statement)["path"]
    return [*statement[:at], replace(statement[at], sql=literal(f"file://{path}")), *statement[at + 1 :]]


def python_function(statement: list[Token], file: Path) -> tuple[str, Any] | None:
    """The name and the object of the Python function that a statement creates. Its module may be beside the file."""
    match created(statement), solid(statement)[-4:]:
        case ("function", name), [Token(word="as"), Token(value=str() as path), Token(word="language"), language]:
            if language.word != "python":
                return None
        case _:
            return None
    module, _, attribute = path.rpartition(".")
    if not module:
        raise InputError(f"name a Python function as 'module.function', not {path!r}", file, name.line)
    try:
        return name.sql, getattr(_imported(module, file.absolute().parent), attribute)
    except Exception as error:  # The user's module may raise anything.
        raise InputError(f"cannot load {path!r}: {type(error).__name__}: {error}", file, name.line) from error


def _imported(name: str, folder: Path) -> Any:
    """Modules from `folder` are forgotten again. PyFlink then ships their code in the job, and no worker needs them."""
    known, writes_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writes_bytecode
        for added in set(sys.modules) - known:
            top = folder / added.partition(".")[0]
            source = Path(getattr(sys.modules[added], "__file__", None) or top)
            if source == top.with_suffix(".py") or (top.is_dir() and source.is_relative_to(top)):
                del sys.modules[added]


def _options(statement: list[Token]) -> dict[str, int]:
    """The place of the value of each 'key' = 'value' in a CREATE TABLE."""
    what = created(statement)
    places = [at for at, token in enumerate(statement) if token.kind != "blank"] if what and what[0] == "table" else []
    return {
        str(statement[key].value): value
        for key, sign, value in zip(places, places[1:], places[2:], strict=False)
        if statement[key].kind == "text" and statement[sign].sql == "=" and statement[value].value is not None
    }


def _beside(statement: list[Token], file: Path) -> Path | None:
    options = _options(statement)
    if "path" not in options or re.match(r"/|[A-Za-z][\w+.-]*:/", path := str(statement[options["path"]].value)):
        return None
    return (file.absolute().parent / path).resolve()
