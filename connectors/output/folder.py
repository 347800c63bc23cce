"""The output folder of a run, which appears whole or not at all.

A run writes into a hidden staging folder. A new output folder then appears by one rename. In one that exists (it may
be a mount point, or hold other sites and savepoints) the old report and sites are renamed out, then the new ones in,
the report last. So old and new never mix, and the next run completes a commit that a kill cut short.
"""

import fcntl
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from ...errors import InputError
from .names import REPORT, safe_name
from .ownership import MANIFEST, STAGING_MARK, savepoints_in, seal
from .reading import SUMMARY
from .writing import SiteResult, write_site

_EARLIER = "earlier"
# Inside the staging folder. The second exists once the first is complete and is being moved into place.
_NEW, _OLD = "new", "old"


class OutputFolder:
    """Enter it before the job starts. Nothing in `path` changes until `commit`.

    `inputs` are the paths that the run reads, and `savepoints` those that it takes or leaves savepoints in. A run that
    `continues` from a savepoint keeps the former files of its sites, since it will not emit their rows again.
    """

    def __init__(
        self,
        path: Path,
        site_names: Sequence[str],
        *,
        inputs: Iterable[Path] = (),
        savepoints: Iterable[Path | None] = (),
        continues: bool = False,
    ) -> None:
        self.path = Path(path)
        self._out = self.path.resolve()
        self._site_names = site_names
        self._inputs = [Path(one).resolve() for one in inputs]
        self._savepoints = [Path(one).resolve() for one in savepoints if one is not None]
        self._continues = continues

    def __enter__(self) -> Self:
        self._check_names()
        try:
            self._recover()
            self._check_contents()
            self._staging = self._staging_place() / f"{self._staging_prefix}{secrets.token_hex(4)}"
            # Private, since the output folder may be and its parent not.
            self._staging.mkdir(mode=0o700, parents=True)
            (self._staging / _NEW).mkdir()
        except OSError as error:
            raise InputError(f"cannot be written ({error.strerror}); choose another --out", self.path) from error
        self._lock = os.open(self._staging, os.O_RDONLY)
        fcntl.flock(self._lock, fcntl.LOCK_EX)
        return self

    def __exit__(self, *_exception: object) -> None:
        try:
            _finish(self._staging, self._out)
        finally:
            os.close(self._lock)

    @property
    def report_path(self) -> Path:
        return self.path / REPORT

    def site_path(self, site_name: str) -> Path:
        """Where the site's files are after the commit."""
        return self.path / safe_name(site_name)

    def handoff_dir(self, site_name: str) -> Path:
        """The folder that becomes the site's `handoff/`."""
        folder = self._staged(site_name) / "handoff"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def write_site(self, result: SiteResult) -> dict[str, Any]:
        """Stage one site's files, and return its summary."""
        return write_site(result, self.handoff_dir(result.site.name).parent)

    def commit(self, write_report: Callable[[Sequence[Path], Path], None]) -> None:
        """Add the report over all sites in the folder, and put everything in place."""
        staged = [self._staged(name) for name in self._site_names]
        write_report([*self._kept_folders(), *staged], self._staging / _NEW / REPORT)
        try:
            savepoints = self._check_contents()
        except InputError as error:
            rescued = self._staging.with_name(f"{self._out.name}-{secrets.token_hex(4)}")
            for folder in staged:
                seal(folder)
            (self._staging / _NEW).rename(rescued)
            raise InputError(f"{error.cause}. This run's results are in {rescued}", self.path) from error
        for folder in staged:
            self._carry_over(self._out / folder.name, folder, savepoints)
        _flush(self._staging / _NEW)
        if self._out.exists():
            (self._staging / _OLD).mkdir()
            _move_in(self._staging, self._out)
        else:
            (self._staging / _NEW).rename(self._out)

    def _staged(self, site_name: str) -> Path:
        return self._staging / _NEW / safe_name(site_name)

    def _kept_folders(self) -> list[Path]:
        replaced = {safe_name(name) for name in self._site_names}
        folders = sorted(manifest.parent for manifest in self._out.glob(f"*/{MANIFEST}"))
        # A site that lost files since can no longer be shown, which is no reason to fail this run.
        return [folder for folder in folders if folder.name not in replaced and _is_complete(folder)]

    def _check_names(self) -> None:
        seen = set()
        for name in self._site_names:
            # Folded, because many file systems do not tell upper from lower case.
            if safe_name(name).casefold() in seen:
                raise InputError(f"two sites are named {name!r}; give each its own `name` in its site.toml")
            seen.add(safe_name(name).casefold())
            folder = self._out / safe_name(name)
            for path in self._inputs:
                if path.is_relative_to(folder):
                    raise InputError(
                        f"is an input, and would be replaced by the results of {name!r}; choose another --out", path
                    )
            if folder in self._savepoints:
                raise InputError(
                    f"is where the results go; keep savepoints in, say, {self.path / 'savepoints'}", folder
                )

    def _check_contents(self) -> list[Path]:
        if not self._out.exists():
            return []
        if not self._out.is_dir():
            raise InputError("is a file, and --out needs a folder", self.path)
        savepoints = savepoints_in(self._out, self._savepoints)
        for name in self._site_names:
            if self._out / safe_name(name) in savepoints:
                raise InputError(f"holds savepoints where the results of {name!r} go; choose another --out", self.path)
        return savepoints

    def _carry_over(self, old: Path, new: Path, savepoints: list[Path]) -> None:
        """Link into a site's new folder what must outlive its old one, and seal it."""
        if self._continues and (old / SUMMARY).exists():
            if (old / _EARLIER).exists():
                _link_tree(old / _EARLIER, new / _EARLIER, but=savepoints)
            number = 1 + max((int(run.name) for run in new.glob(f"{_EARLIER}/*") if run.name.isdecimal()), default=0)
            _link_tree(old, new / _EARLIER / str(number), but=[old / _EARLIER, old / MANIFEST, *savepoints])
        seal(new)
        for savepoint in savepoints:
            if savepoint.is_relative_to(old):
                _link_tree(savepoint, new / savepoint.relative_to(old), but=[])

    @property
    def _staging_prefix(self) -> str:
        return f".{safe_name(self._out.name)}{STAGING_MARK}"

    def _staging_place(self) -> Path:
        """Beside the folder, unless a rename from there would not reach it."""
        if not self._out.exists():
            return self._out.parent
        probe = self._out.parent / f"{self._staging_prefix}{secrets.token_hex(4)}"
        # Only trying tells: a bind mount has its parent's device number.
        try:
            probe.mkdir()
            probe = probe.rename(self._out / probe.name)
        except OSError:
            return self._out
        finally:
            shutil.rmtree(probe, ignore_errors=True)
        return self._out.parent

    def _recover(self) -> None:
        """Clear up after runs that were killed. A living run holds the lock on its staging folder."""
        for place in (self._out.parent, self._out):
            for staging in place.glob(f".*{STAGING_MARK}*"):
                if staging.name.startswith(self._staging_prefix) and not _is_locked(staging):
                    _finish(staging, self._out)


def _is_complete(site_folder: Path) -> bool:
    return all((site_folder / name).exists() for name in (SUMMARY, "events.csv"))


def _is_locked(folder: Path) -> bool:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def _finish(staging: Path, out: Path) -> None:
    """Complete the commit if it had begun, and remove the staging folder."""
    if (staging / _OLD).exists() and any((staging / _NEW).glob("*")) and out.exists():
        # Time may have passed since the commit began, and a user may have put a file among those to be replaced.
        savepoints_in(out, [])
        _move_in(staging, out)
    shutil.rmtree(staging)


def _move_in(staging: Path, out: Path) -> None:
    names = sorted((entry.name for entry in (staging / _NEW).iterdir()), key=lambda name: name == REPORT)
    for name in reversed(names):
        if (out / name).exists():
            (out / name).rename(staging / _OLD / f"{secrets.token_hex(4)}-{name}")
    for name in names:
        (staging / _NEW / name).rename(out / name)


def _link_tree(source: Path, target: Path, but: Sequence[Path]) -> None:
    def link(file: str, copy: str) -> None:
        try:
            os.link(file, copy)
        except OSError:
            shutil.copy2(file, copy)

    def left_out(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if Path(folder, name) in but]

    shutil.copytree(source, target, copy_function=link, ignore=left_out, dirs_exist_ok=True)


def _flush(folder: Path) -> None:
    """Without this, a power cut could leave the rename on disk and not the data."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
