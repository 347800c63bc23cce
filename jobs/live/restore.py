"""Finds a live job's savepoint, and names any state in it that the job would lose. Needs the JVM."""

import re
import shlex
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ...inference.settings import Settings
from ...udfs.keyed.settings_check import check_settings
from ...udfs.live.functions import SEQUENCER_STATE
from ...udfs.live.sequencer import SETTINGS_ENTRY
from ..savepoints import query_compatibility
from ..savepoints.keyed_state import read_keyed_state
from ..savepoints.locations import newest_first
from .spec import LiveJob

_SEQUENCER_UID = "/live/sequencer"
_LABEL = re.compile(r" \(input of (.*)\)$")


@dataclass(frozen=True)
class Start:
    """What a job starts from."""

    savepoint: str | None = None
    sites: frozenset[str] = frozenset()
    """Those that have state in it."""
    options: dict[str, str] = field(default_factory=dict)


def source_label(origin: str) -> str:
    """What the names of a site's sources end in, so that a savepoint tells whose it is."""
    return f" (input of {origin})"


def newest_of(job: LiveJob, given: str) -> str:
    """The one savepoint or checkpoint at a path or URI, or the newest below it that holds a site of this job."""
    found, others = newest_first(given), set()
    for savepoint in found:
        saved = _saved_sites(savepoint)
        # One that is named outright may be from a job with another name.
        is_named = Path(savepoint).name == Path(given.removesuffix("_metadata")).name
        for site in job.sites:
            if site.name in saved and (is_named or saved[site.name] in (None, job.origin(site))):
                return savepoint
        others |= {f"{name!r} of {origin}" if origin else repr(name) for name, origin in saved.items()}
    if not others:
        raise InputError("holds no savepoint of a live job. `rfinfer migrate` takes objects out of any", given)
    wanted = " or ".join(f"{site.name!r} of {job.origin(site)}" for site in job.sites)
    raise InputError(f"holds no state of the site {wanted}, only of {', '.join(sorted(others))}", given)


def start_from(savepoint: str, job: LiveJob, reset: Collection[str], dropped: Collection[str]) -> Start:
    """Raise `InputError` if state would be lost that is not of a query in `reset` or of a site in `dropped`."""
    options: dict[str, str] = {}
    saved, queries = _saved_sites(savepoint), {site.name: site.queries for site in job.sites}
    for site in saved:
        if site in queries:
            options |= query_compatibility.restore_options(savepoint, site, queries[site], reset)
        elif site in dropped:
            options["execution.state-recovery.ignore-unclaimed-state"] = "true"
        else:
            cause = f"holds the site {site!r}. Give it as a SITE, or leave it out with --drop-site {shlex.quote(site)}"
            raise InputError(cause, savepoint)
    if Path(savepoint).is_dir():
        _check_settings(Path(savepoint), job.settings)
    return Start(savepoint, frozenset(saved), options)


def _saved_sites(savepoint: str) -> dict[str, str | None]:
    """Each site that has state, with its origin. Savepoints of the first release name none."""
    uids = query_compatibility.uids_with_state(savepoint)
    sites = dict.fromkeys(uid.removesuffix(_SEQUENCER_UID) for uid in uids if uid.endswith(_SEQUENCER_UID))
    for operator in query_compatibility.saved_operators(savepoint) if sites else ():
        site = operator.getOperatorUid().orElse("").rpartition("/live/")[0]
        if site in sites and (label := _LABEL.search(operator.getOperatorName().orElse(""))):
            sites[site] = label[1]
    return sites


def _check_settings(folder: Path, settings: Settings) -> None:
    states = []
    # Only a canonical savepoint can be read here. With any other, the job makes this check in its first round.
    with suppress(InputError):
        states = read_keyed_state(folder, [SEQUENCER_STATE])
    for state in states:
        check_settings(Settings.model_validate_json(state.maps[SEQUENCER_STATE][SETTINGS_ENTRY]), settings)
