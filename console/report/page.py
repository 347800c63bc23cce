"""Puts the template, its style and its scripts into one file: with the data for the report, without for a server."""

import base64
import hashlib
import html
import json
import zlib
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ...connectors.output import read_site
from .limits import Limits
from .results import Results
from .sections import Totals, site_section, totals_of
from .timelines import timelines

_SCRIPTS = ("dom.js", "data.js", "charts.js", "findings.js", "goods.js", "doors.js", "sites.js", "tags.js", "main.js")
_FASTEST = 1


def write_report(site_folders: Sequence[Path], path: Path, limits: Limits | None = None) -> None:
    """Write the report over these sites' results, upstream first."""
    sites = [read_site(folder) for folder in site_folders]
    data = json.dumps(page_data(sites, limits), separators=(",", ":"), allow_nan=False)
    plain = f"The same results are in the CSV files beside it.</p><ul>{''.join(map(_plain_summary, sites))}</ul>"
    # With no "<" in it, no text of a user's can end the element.
    page = _page([site.name for site in sites], plain, data.replace("<", "\\u003c"), _script("report.js"))
    path.write_text(page, encoding="utf-8", errors="replace")


def served_page(site_names: Sequence[str]) -> tuple[str, str]:
    """The page that fetches its data, and a content security policy that lets nothing but its own script run."""
    script = _script("served.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:; "
        "connect-src 'self'"
    )
    return _page(site_names, "The same results are in the API: see /openapi.json.</p>", "", script), policy


def page_data(
    sites: Sequence[Results], limits: Limits | None = None, totals: Sequence[Totals] | None = None
) -> dict[str, Any]:
    """What data.js takes. `totals` are needed if `sites` are not the whole results."""
    limits, arrays = limits or Limits(), _Arrays()
    tags, stocks = timelines(sites, limits, arrays.add, totals[0].stock.origin_s if totals else None)
    totals = totals or list(map(totals_of, sites, stocks))
    share = limits.shared_by(len(sites))
    sections = [site_section(site, own, share, arrays.add) for site, own in zip(sites, totals, strict=True)]
    return {"tags": tags, "sites": sections, "arrays": arrays.packed()}


def _page(site_names: Sequence[str], plain: str, data: str, script: str) -> str:
    return Template(_asset("page.html")).substitute(
        title=html.escape(", ".join(site_names)), style=_asset("page.css"), plain=plain, data=data, script=script
    )


def _script(last: str) -> str:
    return "\n".join(map(_asset, (*_SCRIPTS, last)))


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


def _plain_summary(site: Results) -> str:
    alerts = sum(map(len, site.alerts.values()))
    return f"<li>{html.escape(site.name)}: {alerts:,} alerts, {len(site.changes):,} changes</li>"
