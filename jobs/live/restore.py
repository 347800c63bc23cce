"""Finds a live job's savepoint, and names any state in it that the job would lose. Needs the JVM."""

import re
import shlex
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...inference.settings import Settings
from ...udfs.live.functions import SEQUENCER_STATE
from ...udfs.live.sequencer import SETTINGS_ENTRY
from ...udfs.tracking.track_group import check_settings
from ..savepoints import query_compatibility
from ..savepoints.keyed_state import read_keyed_state
from .spec import LiveJob

PATH_OPTION = "execution.state-recovery.path"

_METADATA = "_metadata"
_SITE_UID = "/live/sequencer"


def locate(given: str) -> str:
    """A URI as it is. Of a folder on this machine, the newest savepoint or retained checkpoint in or below it."""
    folder = _local(given)
    if folder is None:
        return given
    found = [folder] if folder.name == _METADATA and folder.is_file() else []
    found += [file for depth in range(3) for file in folder.glob("*/" * depth + _METADATA)]
    if not found:
        raise InputError("holds no savepoint. For a path that only the cluster sees, write file:///PATH", folder)
    return str(max(found, key=lambda file: file.stat().st_mtime).parent.absolute())


def restore_options(savepoint: str, job: LiveJob, reset: Collection[str], dropped: Collection[str]) -> dict[str, str]:
    """Raise `InputError` if state would be lost that is not of a query in `reset` or of a site in `dropped`."""
    try:
        uids = query_compatibility.uids_with_state(savepoint)
    except InputError:
        if reset or dropped or _local(savepoint):
            raise
        # Only the cluster reaches it. Flink then makes its own check, and refuses to lose any state.
        return {}
    saved_sites = [uid.removesuffix(_SITE_UID) for uid in uids if uid.endswith(_SITE_UID)]
    if not saved_sites:
        raise InputError("is no savepoint of a live job. `rfinfer migrate` takes objects out of any", savepoint)
    options: dict[str, str] = {}
    queries = {site.name: site.queries for site in job.sites}
    for site in saved_sites:
        if site in queries:
            options |= query_compatibility.restore_options(savepoint, site, queries[site], reset)
        elif site in dropped:
            options["execution.state-recovery.ignore-unclaimed-state"] = "true"
        else:
            cause = f"holds the site {site!r}. Give it as a SITE, or leave it out with --drop-site {shlex.quote(site)}"
            raise InputError(cause, savepoint)
    if (folder := _local(savepoint.removeprefix("file:"))) and folder.is_dir():
        _check_settings(folder, job.settings)
    return options


def _local(given: str) -> Path | None:
    return None if re.match(r"\w+:/", given) else Path(given)


def _check_settings(folder: Path, settings: Settings) -> None:
    states = []
    # Only a canonical savepoint can be read here. With any other, the job makes this check in its first round.
    with suppress(InputError):
        states = read_keyed_state(folder, [SEQUENCER_STATE])
    for state in states:
        check_settings(Settings.model_validate_json(state.maps[SEQUENCER_STATE][SETTINGS_ENTRY]), settings)
