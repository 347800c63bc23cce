"""SQL as Flink's users write it. One job runs all the queries, in each of PyFlink's modes."""

import re
from pathlib import Path

import pyarrow as pa
import pytest

from rfinfer.errors import InputError
from rfinfer.inference.settings import Settings
from rfinfer.jobs.graph.queries import attach, check, dry_run
from rfinfer.sql.selection import select
from support.stories import HOUR, MINUTE, Story, ask, seconds

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("flink")]

EPC = "3034257BF7194E4000001A85"
ORDERS = """CREATE TABLE orders (sku STRING, customer STRING)
    WITH ('connector' = 'filesystem', 'path' = 'my lists/orders.csv', 'format' = 'csv');\n"""
LIMITS = """CREATE TABLE limits (place STRING, warmest INT)
    WITH ('connector' = 'filesystem', 'path' = 'limits.csv', 'format' = 'csv');\n"""
SHIPPED = "e.location = 'exit' AND e.kind = 'item'"
SHOUT = "CREATE TEMPORARY FUNCTION shout AS 'loud.shout' LANGUAGE PYTHON;\n"


def watching(query, columns=""):
    view = f"CREATE GLOBAL VIEW v LONGER THAN 10 MINUTES AS {query}"
    return f"{view};\nSELECT `time`, tag_id {columns} FROM v WHERE phase = 'due'"


def shipped(columns="", join="", condition="TRUE"):
    return f"SELECT e.`time`, e.tag_id {columns} FROM events e {join} WHERE {SHIPPED} AND {condition}"


# Each query with its rows: the minute, the tag and its own columns.
QUERIES = {
    "substring": (
        watching("SELECT s.type FROM status s WHERE SUBSTRING(location FROM 1 FOR 3) = 'she' AND type <> ''", ", type"),
        [(10, EPC, "milk"), (10, "cheese", "cheese")],
    ),
    "with": (
        watching(
            """WITH warm AS (SELECT *, temp + 18 AS excess FROM status WHERE -18 < temp)
            SELECT excess FROM (SELECT type AS product, excess FROM warm) WHERE product = 'milk'""",
            ", excess",
        ),
        [(17, EPC, 8)],
    ),
    "empty_cell": (
        watching("SELECT sku FROM status WHERE CAST(expiry AS DATE) < CAST(`time` AS DATE)"),
        [(10, EPC)],
    ),
    "function": (
        SHOUT + watching("SELECT shout(type) AS loud FROM status WHERE shout(sku) = 'B!'", ", shout(loud) AS louder"),
        [(10, "cheese", "CHEESE!!")],
    ),
    "epc": (
        shipped(", epc_uri(tag_id) AS uri, epc_kind(tag_id) AS by_id"),
        [(55, EPC, "urn:epc:id:sgtin:0614141.812345.6789", "item"), (61, "cheese", None, "item")],
    ),
    "distinct": ("SELECT DISTINCT `time`, '' AS tag_id FROM events WHERE location = 'shelf'", [(0, "")]),
    "join": (ORDERS + shipped(", customer", "JOIN orders o ON e.sku = o.sku"), [(55, EPC, "ACME")]),
    "not_in": (ORDERS + shipped(condition="sku NOT IN (SELECT sku FROM orders)"), [(61, "cheese")]),
    "left_join": (
        ORDERS + shipped(", customer", "LEFT JOIN orders o ON e.sku = o.sku"),
        [(55, EPC, "ACME"), (61, "cheese", None)],
    ),
    "view_not_in": (
        ORDERS + watching("SELECT sku FROM status WHERE kind = 'item' AND LOWER(sku) NOT IN (SELECT sku FROM orders)"),
        [(10, "cheese")],
    ),
    # The join ends a run at the exit, and only one of the shelf's limits is passed.
    "view_join": (
        LIMITS
        + ORDERS
        + watching(
            """SELECT l.warmest FROM status s JOIN limits l ON l.place = s.location AND l.warmest < 0
            WHERE temp > warmest AND s.sku IN (SELECT DISTINCT sku FROM orders)""",
            ", warmest",
        )
        + " OR phase = 'end'",
        [(10, EPC, -15), (55, EPC, None)],
    ),
    "view_left_join": (
        ORDERS
        + watching(
            "SELECT customer FROM status LEFT JOIN orders ON status.sku = orders.sku WHERE kind = 'item'", ", customer"
        ),
        [(10, EPC, "ACME"), (10, "cheese", None)],
    ),
    "own_time": (
        """SELECT window_start AS `time`, MAX(tag_id) AS tag_id, COUNT(*) AS n
        FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(`time`), INTERVAL '1' MINUTE))
        WHERE location = 'exit' GROUP BY window_start, window_end""",
        [(55, EPC, 1), (61, "cheese", 1)],
    ),
    "views_zone": (shipped(", rfinfer_zone"), [(55, EPC, "exit"), (61, "cheese", "exit")]),
    "catalogs_zone": (shipped(", zone"), [(55, EPC, "north"), (61, "cheese", "south")]),
}
MANUAL = (Path(__file__).parents[3] / "docs" / "sql.md").read_text("utf-8")
EXAMPLES = {name: text for text, name in re.findall(r"```\w+\n((?:--|#) (\w+\.\w+).*?)```", MANUAL, re.DOTALL)}
QUERIES |= {
    "unordered": (EXAMPLES["unordered.sql"], [(55, EPC, "a")]),
    "own_limit": (EXAMPLES["own_limit.sql"], [(10, "cheese", -12.5)]),
    "hourly": (EXAMPLES["hourly.sql"], [(0, "", 1), (60, "", 1)]),
    "aisles": (
        EXAMPLES["aisles.sql"].replace("WHERE", "WHERE type = 'cheese' AND"),
        [(0, "cheese", None, "shelf"), (61, "cheese", None, "exit")],
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beside")
    (folder / "my lists").mkdir()
    # Long enough for events to reach the join before the row that matters does.
    (folder / "my lists" / "orders.csv").write_text("other,nobody\n" * 20_000 + "a,ACME\n")
    (folder / "orders.csv").write_text("b,ACME\n")
    (folder / "limits.csv").write_text("shelf,-5\nshelf,-15\nshelf,-2\nexit,4\n")
    (folder / "storage.csv").write_text("a,4\nb,-12.5\n")
    (folder / "labels.py").write_text(EXAMPLES["labels.py"])
    (folder / "marks.py").write_text("def mark(text):\n    return text + '!'\n")
    (folder / "loud.py").write_text(
        "import marks\nfrom pyflink.table.udf import udf\n\n"
        "@udf(result_type='STRING')\ndef shout(text):\n    return marks.mark(text.upper())\n"
    )
    (folder / "broken.py").write_text("import not_installed\n")
    return folder


class Dairy(Story):
    @property
    def catalog(self):
        further = {"sku": ["a", "b", ""], "expiry": ["2026-03-01", "2027-01-01", ""], "zone": ["north", "south", ""]}
        return pa.table(super().catalog.to_pydict() | further)


def write(folder, texts):
    for name, text in texts.items():
        (folder / f"{name}.sql").write_text(text)
    return [folder / f"{name}.sql" for name in texts]


@pytest.fixture(scope="module", params=[(None, 2), ("process", 1)], ids=["default mode", "process mode"])
def answers(request, folder):
    story = Dairy("dc", 2 * HOUR).tag(EPC, "milk").tag("cheese", "cheese").tag("crate", kind="case")
    story.at(0, EPC, "shelf").at(0, "cheese", "shelf").at(0, "crate", "shelf")
    story.at(55 * MINUTE, EPC, "exit").at(61 * MINUTE, "cheese", "exit")
    story.temp("shelf", -10, 0, 60).temp("shelf", -20, 6 * MINUTE, 7 * MINUTE).temp("shelf", -10, 7 * MINUTE)
    mode, parallelism = request.param
    names = ["function", "not_in"] if mode else QUERIES
    queries = select(write(folder, {name: QUERIES[name][0] for name in names}), catalog=story.catalog)
    return ask((story, queries), parallelism=parallelism, python_mode=mode)[0], names


def test_each_query_gives_its_rows(answers):
    found, names = answers
    rows = {name: [(seconds(row.pop("time")) / 60, *row.values()) for row in found.rows(name)] for name in names}
    assert rows == {name: QUERIES[name][1] for name in names}


def test_a_later_column_comes_only_to_a_query_that_cannot_do_without(folder):
    texts = {
        "star": "SELECT * FROM events",
        "own": "SELECT *, LEFT(location, 1) AS zone FROM events",
        "ours": "SELECT * FROM events WHERE zone <> ''",
    }
    schemas = attach(*dry_run(), "dc", select(write(folder, texts)), Settings()).schemas
    released = ["time", "tag_id", "site", "kind", "location", "container", "confidence", "type", "container_type"]
    assert schemas["star"].names == [*released, "rowtime"]
    assert schemas["own"].names == schemas["ours"].names == [*released, "rowtime", "zone"]


def test_the_mistakes_of_all_files_come_together_each_with_its_cause(folder):
    wrong = {
        "no_module": (SHOUT.replace("loud.", "broken.") + shipped(), "No module named 'not_installed'"),
        "no_udf": (SHOUT.replace("loud.shout", "marks.mark") + shipped(), "@udf"),
        "no_class": ("CREATE FUNCTION f AS 'com.acme.F';\n" + shipped(", f(sku)"), "ClassNotFoundException: com.acme"),
        "option": (ORDERS.replace("'format'", "'colour' = 'red', 'format'") + shipped(join=", orders"), "colour"),
        "old_window": (
            "SELECT MAX(`time`) AS `time`, tag_id FROM events GROUP BY tag_id, TUMBLE(`time`, INTERVAL '1' HOUR)",
            "DESCRIPTOR(`time`)",
        ),
        "never": (shipped(condition="e.location = 'entry'"), "can never fire"),
        "never_warm": (watching("SELECT temp FROM status WHERE temp > 8 AND temp < 2"), "can never fire"),
        "no_key": (LIMITS + watching("SELECT type FROM status JOIN limits ON temp > warmest"), "must equate"),
        "two_streams": (shipped(condition="tag_id NOT IN (SELECT tag_id FROM changes)"), "would revise"),
        "unshipped": (ORDERS + shipped(join="RIGHT JOIN orders o ON e.sku = o.sku").partition("WHERE")[0], "revise"),
    }
    catalog = Dairy().tag("a").tag("b").tag("c").catalog
    with pytest.raises(InputError) as caught:
        check(select(write(folder, {name: text for name, (text, _) in wrong.items()}), catalog=catalog))
    causes = {error.file.stem: error.cause for error in caught.value.errors}
    assert {name: causes.get(name) for name, (_, cause) in wrong.items() if cause not in causes.get(name, "")} == {}
