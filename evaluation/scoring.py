"""Scores the files of a finished run."""

import tomllib
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..inference.tables import CATALOG, EVENTS, POSITIONS, TIME
from .exposure import RULES, hidden_items
from .metrics import ALERT_SLACK_S, Scores, occurrence_f, score, score_packing_list
from .truth import PACKING_LIST, Truth, read_if_present, read_table

_OCCURRENCES = pa.schema({"time": TIME, "tag_id": pa.string()})
_PASSES = pa.schema({"time": TIME, "tag_id": pa.string(), "location": pa.string(), "direction": pa.string()})
# Earlier releases wrote no zone, and no metric needs it.
_EVENTS = EVENTS.remove(EVENTS.get_field_index("zone"))
_KINDS = pa.schema({"tag_id": pa.string(), "kind": pa.string()})


def score_folders(site: Path, out: Path) -> Scores:
    """`site` is a site folder or its `truth/`, and `out` a run's output or the site's folder in it."""
    truth_folder = site / "truth" if (site / "truth").is_dir() else site
    if not any((truth_folder / name).exists() for name in ("stays.csv", "containment.csv")):
        raise InputError("holds no ground truth; name one site's folder that has a truth/, such as sim/dc-1", site)
    site = truth_folder.resolve().parent
    results = out if (out / "events.csv").exists() else _results_of(site, out)
    events, changes = read_table(results / "events.csv", _EVENTS), read_table(results / "changes.csv", _OCCURRENCES)
    if (truth_folder / "containment.csv").exists():
        return score_packing_list(read_table(truth_folder / "containment.csv", PACKING_LIST), events, changes)

    truth = Truth.read(truth_folder)
    optional = {site / "tags.csv": _KINDS, site / "positions.csv": POSITIONS, results / "passes.csv": _PASSES}
    catalog, positions, passes = (read_if_present(path, schema) for path, schema in optional.items())
    scores = score(truth, events, changes, catalog=catalog, positions=positions, passes=passes)
    for query, true_alerts in truth.alerts.items():
        alerts = read_if_present(results / "alerts" / f"{query}.csv", _OCCURRENCES) or _OCCURRENCES.empty_table()
        scores[f"{query}_f"] = occurrence_f(true_alerts, alerts, ALERT_SLACK_S)
        scores[f"true_{query}"], scores[f"reported_{query}"] = len(true_alerts), len(alerts)
        if RULES[query].freezer_protects and catalog is not None:
            hidden = hidden_items(truth.stays, read_table(site / "tags.csv", CATALOG))
            is_visible = ~pc.field("tag_id").isin(pa.array(hidden, pa.string()))
            visible = true_alerts.filter(is_visible), alerts.filter(is_visible)
            scores[f"{query}_visible_f"] = occurrence_f(*visible, ALERT_SLACK_S)
    return scores


def _results_of(site: Path, out: Path) -> Path:
    name, described = site.name, site / "site.toml"
    if described.exists():
        try:
            name = str(tomllib.loads(described.read_text("utf-8-sig")).get("name", name))
        except ValueError as error:
            raise InputError(str(error), described) from error
    if not (out / name / "events.csv").exists():
        raise InputError(f"there is no events.csv here or in {name}/; name the output of `rfinfer run`", out)
    return out / name
