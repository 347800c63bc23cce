"""Puts the template, its style, its scripts and the data into one file."""

import base64
import html
import json
import zlib
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np

from ...connectors.output import SiteOutput, read_site
from .limits import Limits
from .sections import site_section
from .timelines import timelines

_SCRIPTS = ("dom.js", "data.js", "charts.js", "findings.js", "goods.js", "sites.js", "tags.js", "main.js")
_FASTEST = 1


def write_report(site_folders: Sequence[Path], path: Path, limits: Limits | None = None) -> None:
    """Write the report over these sites' results, upstream first."""
    limits = limits or Limits()
    sites = [read_site(folder) for folder in site_folders]
    arrays = _Arrays()
    tags, places = timelines(sites, limits, arrays.add)
    share = limits.shared_by(len(sites))
    sections = [site_section(site, stock, share, arrays.add) for site, stock in zip(sites, places, strict=True)]
    data = json.dumps({"tags": tags, "sites": sections}, separators=(",", ":"), allow_nan=False)
    page = Template(_asset("page.html")).substitute(
        title=html.escape(", ".join(site.name for site in sites)),
        style=_asset("page.css"),
        plain="".join(map(_plain_summary, sites)),
        # With no "<" in it, no text of a user's can end the element.
        data=data.replace("<", "\\u003c"),
        arrays=arrays.packed(),
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


class _Arrays:
    """Long columns of numbers, which a browser takes far faster as bytes than as JSON."""

    def __init__(self) -> None:
        self._compressor = zlib.compressobj(_FASTEST)
        self._parts: list[bytes] = []
        self._words = 0

    def add(self, values: np.ndarray) -> list[int]:
        """Store whole numbers, and return their range in the page's one Int32Array."""
        self._parts.append(self._compressor.compress(values.astype("<i4").tobytes()))
        self._words += values.size
        return [self._words - values.size, self._words]

    def packed(self) -> str:
        return base64.b64encode(b"".join([*self._parts, self._compressor.flush()])).decode()


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _plain_summary(site: SiteOutput) -> str:
    alerts = sum(map(len, site.alerts.values()))
    return f"<li>{html.escape(site.name)}: {alerts:,} alerts, {len(site.changes):,} changes</li>"
