"""Up to when a site's results reach, and whether that is too long ago."""

import sqlite3
import time

from ...inference.settings import Settings
from .answers import SiteAnswers
from .database import Unavailable
from .rows import SiteStatus
from .sources.source import Source


def status_of(source: Source, connection: sqlite3.Connection, name: str, stale_s: float) -> SiteStatus:
    try:
        site = SiteAnswers(connection, name)
    except Unavailable as error:
        cause, time_ms, position = source.problem or str(error), None, None
    else:
        cause = source.problem or (_lateness(site, stale_s) if source.is_live else "")
        time_ms, position = results_until_ms(site), str(site.positions()[1])
    fields = {"name": name, "live": source.is_live, "time": time_ms, "position": position}
    return SiteStatus.model_validate(fields | {"stale": bool(cause), "cause": cause})


def results_until_ms(site: SiteAnswers) -> int | None:
    if (clock_ms := site.fact("clock_ms")) is None or (stored := site.fact("settings")) is None:
        time_ms: int | None = site.fact("time_ms")
        return time_ms
    settings = Settings(**stored)
    return int(clock_ms // 1000 // settings.round_s * settings.round_s - settings.lag_s) * 1000


def _lateness(site: SiteAnswers, stale_s: float) -> str:
    taken_ms, clock_ms, now_s = site.fact("taken_ms"), site.fact("clock_ms"), time.time()
    if taken_ms is None:
        return "the job has not reported yet; see `rfinfer status`"
    if (age_s := now_s - taken_ms / 1000) > stale_s:
        return f"the job has stopped or is behind, by {_spoken(age_s)}; see `rfinfer status`"
    if clock_ms is None:
        return "no reader has sent anything yet"
    if (age_s := now_s - clock_ms / 1000) > stale_s:
        return f"the site's clock is {_spoken(age_s)} behind: a gateway is cut off, or the reads are old"
    return ""


def _spoken(seconds: float) -> str:
    size, unit = next((one for one in ((86_400, "d"), (3600, "h"), (60, "min")) if seconds >= 2 * one[0]), (1, "s"))
    return f"{int(seconds // size)} {unit}"
