"""Reads an output folder back."""

import json
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from ...errors import InputError
from ...inference.site import Site
from ...inference.tables import CATALOG, CHANGES, EVENTS, EVIDENCE, NOTICES, PASSES, SENSORS
from .cells import read_csv
from .names import safe_name
from .stock import STOCK_FILE

FORMAT_VERSION = 1
SUMMARY = "summary.json"


@dataclass(frozen=True)
class SiteOutput:
    """One site's results. Each table is read on first use, and only the events must still be there."""

    folder: Path
    name: str
    summary: dict[str, Any]

    @cached_property
    def site(self) -> Site:
        """The site with its learned rates."""
        path = self.folder / "site.toml"
        if not path.exists():
            return Site(name=self.name)
        try:
            return Site.model_validate(tomllib.loads(path.read_text(encoding="utf-8")))
        except ValueError as error:
            raise InputError("not as `rfinfer run` wrote it; run the site again", path) from error

    @cached_property
    def events(self) -> pa.Table:
        """Where an earlier release wrote no zone, it is the location."""
        path = self.folder / "events.csv"
        with path.open("rb") as file:
            if b"zone" in file.readline():
                return read_csv(path, EVENTS)
        events = read_csv(path, EVENTS.remove(EVENTS.get_field_index("zone")))
        return events.append_column("zone", events["location"])

    @cached_property
    def stock(self) -> pa.Table:
        return self._optional("stock.csv", STOCK_FILE)

    @cached_property
    def changes(self) -> pa.Table:
        return self._optional("changes.csv", CHANGES)

    @cached_property
    def passes(self) -> pa.Table:
        return self._optional("passes.csv", PASSES)

    @property
    def has_passes(self) -> bool:
        """False for the results of a release that did not look for passes."""
        return (self.folder / "passes.csv").exists()

    @cached_property
    def evidence(self) -> pa.Table:
        return self._optional("evidence.csv", EVIDENCE)

    @cached_property
    def notices(self) -> pa.Table:
        return self._optional("notices.csv", NOTICES)

    @cached_property
    def tags(self) -> pa.Table:
        """The catalog's rows for the tags in the events."""
        return self._optional("tags.csv", CATALOG)

    @cached_property
    def sensors(self) -> pa.Table:
        path = self.folder / "temperature.parquet"
        return pyarrow.parquet.ParquetFile(path).read() if path.exists() else SENSORS.empty_table()

    @cached_property
    def alerts(self) -> dict[str, pa.Table]:
        """The rows of each query that ran, every column as text."""
        names = {safe_name(name): name for name in self.summary.get("alerts", ())}
        return {names.get(path.stem, path.stem): read_csv(path) for path in sorted(self.folder.glob("alerts/*.csv"))}

    def _optional(self, name: str, schema: pa.Schema) -> pa.Table:
        return read_csv(self.folder / name, schema) if (self.folder / name).exists() else schema.empty_table()


def read_site(folder: Path) -> SiteOutput:
    """Open `OUT/SITE_NAME`, or an `OUT` that holds one site."""
    folders = site_folders(folder)
    if len(folders) > 1:
        raise InputError(f"holds several sites; name one of {', '.join(map(str, folders))}", folder)
    path = folders[0] / SUMMARY
    try:
        summary = json.loads(path.read_bytes()) if path.exists() else {}
        is_newer = summary.get("format_version", FORMAT_VERSION) > FORMAT_VERSION
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError("not as `rfinfer run` wrote it; run the site again", path) from error
    if is_newer:
        raise InputError("was written by a newer rfinfer; upgrade to read it", path)
    return SiteOutput(folders[0], summary.get("site", folders[0].resolve().name), summary)


def site_folders(out: Path) -> list[Path]:
    """The sites' folders in an output folder, by name. A site's own folder stands for itself."""
    out = Path(out)
    if (out / "events.csv").is_file():
        return [out]
    folders = sorted(events.parent for events in out.glob("*/events.csv"))
    if not folders:
        cause = "holds no results" if out.is_dir() else "is not a folder"
        raise InputError(f"{cause}; give the --out folder of a finished `rfinfer run`, or a site's folder in it", out)
    return folders
