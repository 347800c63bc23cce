"""What a run is asked to do, and the checks of it that need neither the reads nor Flink."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import ValidationError

from ...connectors.input import InputOptions, SiteInput, open_site
from ...errors import InputError
from ...inference.settings import Settings
from ...sql.selection import Queries, select
from ..savepoints import savepoint_folder
from ..savepoints.savepoint_folder import Savepoint


@dataclass(frozen=True)
class Request:
    """The arguments of `rfinfer run`."""

    sites: Sequence[Path]
    out: Path
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Only the fields of `Settings` that were given. The others are the savepoint's, or else the defaults."""
    reads: Sequence[Path] = ()
    input_options: InputOptions = field(default_factory=InputOptions)
    query_files: Sequence[Path] = ()
    parameters: Sequence[str] = ()
    reset_queries: Sequence[str] = ()
    handoff_in: Sequence[Path] = ()
    savepoint_to: Path | None = None
    from_savepoint: Path | None = None
    parallelism: int = 1
    state_backend: str = "auto"
    python_mode: str = "auto"


@dataclass(frozen=True)
class SiteRequest:
    """One site of a request, with everything but its reads."""

    path: Path
    given: SiteInput
    settings: Settings
    queries: Queries
    savepoint: Savepoint | None

    @property
    def name(self) -> str:
        return self.given.site.name


def check_request(request: Request, mistakes: list[InputError] | None = None) -> list[SiteRequest]:
    """Raise `InputError` for whatever can be seen to be wrong at a glance. `mistakes` takes those in queries."""
    if request.reads and len(request.sites) > 1:
        raise InputError("--reads replaces the reads of one site, and several were given")
    if request.reset_queries and request.from_savepoint is None:
        raise InputError("--reset-query drops a query's state from a savepoint, so it needs --from-savepoint")
    for path in request.handoff_in:
        if not path.exists():
            raise InputError("no such folder; give the handoff folder of the site that the objects come from", path)
    if request.savepoint_to is not None:
        savepoint_folder.check_target(request.savepoint_to)
    opened = [open_site(path, request.input_options, request.reads) for path in request.sites]
    sites = [
        _site_request(request, path, _with_riding_loggers(given, opened), mistakes)
        for path, given in zip(request.sites, opened, strict=True)
    ]
    saved = {name for site in sites if site.savepoint for name in site.savepoint.note.queries}
    for name in request.reset_queries:
        if name not in saved:
            raise InputError(
                f"--reset-query names {name!r}, but the savepoint has {', '.join(sorted(saved)) or 'none'}"
            )
    return sites


def _with_riding_loggers(given: SiteInput, sites: Sequence[SiteInput]) -> SiteInput:
    """A logger's file may be at any site of its tag's journey."""
    tags = given.catalog["tag_id"].combine_chunks()
    others = (site.sensors for site in sites if site is not given)
    riding = (readings.filter(pc.is_in(readings["location"], value_set=tags)) for readings in others)
    return replace(given, sensors=pa.concat_tables([given.sensors, *riding]))


def _site_request(request: Request, path: Path, given: SiteInput, mistakes: list[InputError] | None) -> SiteRequest:
    savepoint = None
    if request.from_savepoint is not None:
        # A site that is only named after its file is the same site tomorrow, under another file's name.
        described = path.suffix == ".toml" or (path / "site.toml").exists()
        any_name = len(request.sites) == 1 and not described
        savepoint = savepoint_folder.newest(request.from_savepoint, given.site.name, any_name=any_name)
    saved = savepoint.note.settings.model_dump() if savepoint else {}
    try:
        settings = Settings(**{**saved, **request.settings})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"the setting {problem['loc'][0]} is wrong: {problem['msg'].lower()}") from error
    queries = select(
        request.query_files,
        request.parameters,
        catalog=given.catalog,
        routes=given.routes,
        has_sensors=len(given.sensors) > 0,
        resumed=savepoint.note.queries if savepoint else (),
        retention_s=settings.retention_s,
        mistakes=mistakes,
    )
    if savepoint is not None and not mistakes:
        savepoint.check_fits(
            settings, queries.running, [*request.reset_queries, *queries.superseded(savepoint.note.queries)]
        )
    return SiteRequest(path, given, settings, queries, savepoint)
