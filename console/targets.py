"""Checks the paths that a command will write, before it does any work."""

import os
from pathlib import Path

from ..errors import InputError


def check_new_file(path: Path) -> None:
    """Raise `InputError` unless `path` can be created without overwriting anything."""
    if os.path.lexists(path):
        raise InputError("exists already: remove it, or name another file", path)
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}: create it, or name another file", path)
    _check_writable(path.parent, path)


def check_new_folder(path: Path) -> None:
    """Raise `InputError` unless `path` is an empty folder, or can be created with its parents."""
    _check_writable(next(folder for folder in (path, *path.parents) if os.path.lexists(folder)), path)
    if path.exists() and any(path.iterdir()):
        raise InputError("this folder is not empty; name a new one, or delete it first", path)


def _check_writable(folder: Path, path: Path) -> None:
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder} is not a folder that can be written; choose another place", path)
