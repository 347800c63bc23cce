"""Tells this product's own files in an output folder from everything else.

Each site's folder lists its files with their checksums, so a file that a user added or edited is known as theirs.
"""

import json
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from ...errors import InputError
from .names import REPORT

MANIFEST = ".rfinfer-files.json"
STAGING_MARK = ".rfinfer-staging-"
REPORT_MARK = b'<meta name="generator" content="rfinfer">'

_VERSION = 1
_BLOCK_BYTES = 1 << 20
_REPORT_HEAD_BYTES = 1024
# What file managers leave in any folder that they show.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def seal(site_folder: Path) -> None:
    """Record every file now in the folder as ours."""
    paths = sorted(path for path in site_folder.rglob("*") if path.is_file())
    files = {path.relative_to(site_folder).as_posix(): _checksum(path) for path in paths}
    (site_folder / MANIFEST).write_text(json.dumps({"version": _VERSION, "files": files}, indent=1) + "\n")


def savepoints_in(out: Path, named: Collection[Path]) -> list[Path]:
    """The savepoint folders under `out`, after checking that all else there is our own output.

    `named` are the savepoint folders of this call, which count as such whatever they hold so far.
    """

    def refusal(path: Path, cause: str) -> InputError:
        fix = "Nothing was overwritten: move it away, or choose another --out"
        return InputError(f"holds {path.relative_to(out)}, which {cause}. {fix}", out)

    def walk(folder: Path, ours: dict[Path, str]) -> Iterator[Path]:
        # `ours` is empty down to a site's folder, whose manifest then speaks for all that is below it.
        for path in sorted(folder.iterdir()):
            if path.is_symlink():
                raise refusal(path, "is a link that rfinfer did not make")
            if path.is_dir():
                if path in named or _holds_savepoints(path):
                    yield path
                elif folder != out:
                    yield from walk(path, ours)
                elif STAGING_MARK not in path.name:
                    yield from walk(path, _manifest(path))
            elif path in ours:
                if _checksum(path) != ours[path]:
                    raise refusal(path, "was changed after rfinfer wrote it")
            elif not (path.name in _LITTER or (path.name == MANIFEST and ours) or (folder == out and _is_report(path))):
                raise refusal(path, "is not rfinfer's output")

    return list(walk(out, {}))


def _manifest(folder: Path) -> dict[Path, str]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["version"] > _VERSION:
            raise InputError("was written by a newer rfinfer; upgrade, or choose another --out", folder)
        return {folder / name: checksum for name, checksum in manifest["files"].items()}
    except (OSError, json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError):
        return {}


def _holds_savepoints(path: Path) -> bool:
    """Whether this is a Flink savepoint, or a folder with one in it."""
    return not (path / MANIFEST).exists() and ((path / "_metadata").exists() or any(path.glob("*/_metadata")))


def _is_report(path: Path) -> bool:
    if path.name != REPORT or not path.is_file():
        return False
    with path.open("rb") as file:
        return REPORT_MARK in file.read(_REPORT_HEAD_BYTES)


def _checksum(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            crc = zlib.crc32(block, crc)
        return f"{file.tell()}-{crc:08x}"
