"""Finds a cluster's savepoints and retained checkpoints by path or URI. Only a remote file system needs the JVM."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from py4j.protocol import Py4JJavaError
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from ...errors import InputError

_METADATA = "_metadata"
# A cluster's folder, `checkpoints`, a job, a checkpoint.
_LEVELS = 3
_NOT_SEARCHED = ("shared", "taskowned")
_SCHEME = re.compile(r"[A-Za-z][\w+.-]*:/")
_NOTHING = "this machine finds nothing there"


class Unreachable(InputError):
    """A URI that this machine cannot open, which a cluster still may."""


def newest_first(given: str) -> list[str]:
    """The savepoint or checkpoint at a path or URI, or else all that are below it. Local ones are given as paths."""
    location = given.rstrip("/").removesuffix(f"/{_METADATA}") or "/"
    is_uri, is_file_uri = bool(_SCHEME.match(given)), given.startswith("file:/")
    if is_uri and not is_file_uri:
        found = in_file_system(location)
    else:
        # Flink could not list a local folder in which a name has a colon.
        folder = Path(urlsplit(location).path if is_file_uri else location).absolute()
        if is_file_uri and not folder.exists() and not (folder := Path(unquote(str(folder)))).exists():
            raise Unreachable(_NOTHING, given)
        found = _in_folder(folder)
    if not found:
        other_way = "" if is_uri else ". For a path that only the cluster sees, write file:///PATH"
        raise InputError(f"holds no savepoint{other_way}", given)
    return [place for _, place in sorted(found, reverse=True)]


def _in_folder(folder: Path) -> list[tuple[int, str]]:
    files = (file for depth in range(_LEVELS + 1) for file in folder.glob("*/" * depth + _METADATA))
    shown = (file for file in files if not any(part.startswith(".") for part in file.relative_to(folder).parts))
    return [(file.stat().st_mtime_ns // 10**6, str(file.parent)) for file in shown]


def in_file_system(uri: str) -> list[tuple[int, str]]:
    """The time in ms and the URI of each, by way of Flink's file systems."""
    try:
        folder = get_gateway().jvm.org.apache.flink.core.fs.Path(uri)
        files = folder.getFileSystem()
        if not files.exists(folder):
            raise Unreachable(_NOTHING, uri)
        return list(_below(files, folder, _LEVELS))
    except (Py4JJavaError, JavaException) as error:
        raise Unreachable("Flink on this machine has no plugin or no access for this file system", uri) from error


def _below(files: Any, folder: Any, levels: int) -> Iterator[tuple[int, str]]:
    entries = {entry.getPath().getName(): entry for entry in files.listStatus(folder) or ()}
    if _METADATA in entries:
        yield entries[_METADATA].getModificationTime(), folder.toString()
        return
    for name, entry in entries.items():
        if levels and entry.isDir() and name not in _NOT_SEARCHED and not name.startswith("."):
            yield from _below(files, entry.getPath(), levels - 1)
