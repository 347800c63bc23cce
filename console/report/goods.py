"""What a manager asks first: which incidents there were, what is in each zone, and what is missing."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from .results import Results

# Alerts of one query, place and product belong together until none has come for this long.
_QUIET = pd.Timedelta(hours=1)
_INCIDENT = ["query", "place", "type"]
_UNITS = {"above_c": "above {} °C", "hours": "{} h", "minutes": "{} min", "seconds": "{} s"}
_EPOCH = pd.Timestamp(0, tz="UTC")


def incidents_of(site: Results) -> list[dict[str, Any]]:
    """Alerts in groups, oldest first. Times are Unix seconds. Those of `missing` have a list of their own."""
    found = [
        _alert_rows(table).assign(query=name)
        for name, table in site.alerts.items()
        if name != "missing" and len(table) and table.column_names[:2] == ["time", "tag_id"]
    ]
    rows = pd.concat(found).dropna(subset="time").sort_values("time", kind="stable") if found else pd.DataFrame()
    if rows.empty:
        return []
    events = site.events.select(["time", "tag_id", "location", "zone"]).to_pandas()
    events = events[events["tag_id"].isin(rows["tag_id"])].astype({"time": rows["time"].dtype})
    rows = pd.merge_asof(rows, events.sort_values("time", kind="stable"), on="time", by="tag_id").fillna(
        {"zone": "", "location": ""}
    )
    rows["place"] = rows["zone"].where(rows["zone"] != "", rows["location"])
    types = site.tags.to_pandas().drop_duplicates("tag_id", keep="last").set_index("tag_id")["type"]
    rows["type"] = rows["tag_id"].map(types).fillna("")
    rows["is_new"] = rows.groupby(_INCIDENT)["time"].diff() > _QUIET
    rows["number"] = rows.groupby(_INCIDENT)["is_new"].cumsum()
    groups = rows.groupby([*_INCIDENT, "number"], sort=False)
    totals = groups.agg(since=("since", "min"), first=("time", "min"), last=("time", "max"), tags=("tag_id", "nunique"))
    totals = totals.assign(tag=groups["tag_id"].first()).reset_index()
    parameters = site.summary.get("parameters", {})
    return [
        {name: row[name] for name in (*_INCIDENT, "tags", "tag")}
        | {name: _seconds(row[name]) for name in ("since", "first", "last")}
        | {"limit": _limit(parameters.get(row["query"], {}))}
        for row in totals.to_dict("records")
    ]


def zone_rows(stock: pa.Table) -> list[list[Any]]:
    """Zone, type, kind, count and oldest last read of what is at the site."""
    rows = stock.to_pandas()
    totals = rows[rows["zone"] != ""].groupby(["zone", "type", "kind"])["last_read"].agg(["size", "min"])
    return [[*key, int(count), _seconds(oldest)] for key, count, oldest in totals.itertuples()]


def missing_rows(site: Results) -> list[list[Any]]:
    """Tag, type, zone, last location and last read of what `missing` named and nothing has heard since."""
    alerts = site.alerts.get("missing")
    if alerts is None or not len(alerts) or alerts.column_names[:2] != ["time", "tag_id"]:
        return []
    rows = site.stock.to_pandas().merge(_alert_rows(alerts).groupby("tag_id")["time"].max().reset_index(), on="tag_id")
    rows = rows[(rows["zone"] != "") & (rows["last_read"] < rows["time"])].sort_values(["last_read", "tag_id"])
    columns = ["tag_id", "type", "zone", "last_location", "last_read"]
    return [[*names, _seconds(last_read)] for *names, last_read in rows[columns].itertuples(index=False)]


def times_in(texts: pa.ChunkedArray) -> pd.Series:
    """A column of alerts as times, with NaT for what is none."""
    return pd.to_datetime(texts.to_pandas(), format="ISO8601", errors="coerce", utc=True)


def _alert_rows(alerts: pa.Table) -> pd.DataFrame:
    since = alerts.column_names.index("since") if "since" in alerts.column_names else 0
    return pd.DataFrame(
        {"time": times_in(alerts[0]), "tag_id": alerts[1].to_pandas(), "since": times_in(alerts[since])}
    )


def _limit(parameters: Mapping[str, Any]) -> str:
    numbers = {name: value for name, value in parameters.items() if not isinstance(value, str)}
    return ", ".join(_UNITS.get(name, name + " {}").format(f"{value:g}") for name, value in numbers.items())


def _seconds(time: pd.Timestamp) -> int | None:
    return None if pd.isna(time) else (time - _EPOCH) // pd.Timedelta(seconds=1)
