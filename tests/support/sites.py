"""Runs over several sites, and how their alerts compare with the truth."""

import csv
import json
from datetime import datetime, timedelta

from click.testing import CliRunner

from rfinfer.console.cli import main

TWO_ROUNDS = timedelta(seconds=600)


def rfinfer(*arguments, status=0):
    """The command line, in this process and so on the session's JVM."""
    result = CliRunner().invoke(main, [*map(str, arguments), "--verbose"])
    assert result.exit_code == status, result.output
    return result


def rows(file):
    with file.open(newline="", encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


def alerts(site_folder, query="out_of_freezer"):
    return _typed(site_folder / "alerts" / f"{query}.csv")


def assert_true_alerts(site_folder, site, query="out_of_freezer"):
    """Exactly the alerts of the site's truth, each within two rounds. Returns them."""
    raised, true = (
        sorted(found, key=lambda alert: (alert["tag_id"], alert["time"]))
        for found in (alerts(site_folder, query), _typed(site / "truth" / f"{query}.csv"))
    )
    assert [alert["tag_id"] for alert in raised] == [alert["tag_id"] for alert in true]
    for one, other in zip(raised, true, strict=True):
        assert abs(one["time"] - other["time"]) <= TWO_ROUNDS
        assert abs(one["since"] - other["since"]) <= TWO_ROUNDS
    return raised


def _typed(file):
    parsers = {"time": datetime.fromisoformat, "since": datetime.fromisoformat, "temps": json.loads}
    return [{name: parsers.get(name, str)(cell) for name, cell in row.items()} for row in rows(file)]
