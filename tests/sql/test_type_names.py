from pathlib import Path

import pytest

from rfinfer.inference.tables import EVENTS
from rfinfer.sql.query import parse_query
from rfinfer.sql.selection import select
from rfinfer.sql.tokens import solid
from rfinfer.sql.type_names import TypeNames
from rfinfer.udfs.queries.feed import Demand, Feed
from rfinfer.udfs.queries.rows import table_of
from rfinfer.udfs.queries.sensors_and_routes import Routes
from support.stories import Story, ms


def query(condition, *known):
    return parse_query(f"SELECT tag_id FROM status s WHERE {condition}", Path("q.sql"), types=TypeNames(known))


@pytest.mark.parametrize(
    ("condition", "texts"),
    [
        ("type = 'SÜSSES' AND location = 'SÜSSES'", ["Süßes", "SÜSSES"]),
        ("'рыба' <> s.`container_type`", ["Рыба"]),
        ("s.type NOT IN ('süßes', 'РЫБА', 'Other')", ["Süßes", "Рыба", "Other"]),
        ("ARRAY_CONTAINS(surely_in, 'РЫБА')", ["Рыба"]),
        ("LOWER(type) = 'рыба' OR subtype = 'рыба' OR type = 'рыба' || kind", ["рыба"] * 3),
    ],
)
def test_only_what_is_compared_with_a_type_takes_the_catalogs_spelling(condition, texts):
    respelled = query(condition, "Süßes", "Рыба")
    assert [token.value for token in solid(respelled.statements[0]) if token.kind == "text"] == texts
    assert respelled.fingerprint == query(condition).fingerprint


def test_a_parameter_matches_in_any_letter_case():
    catalog = Story().tag("a", "Tiefkühl").catalog
    report = select([], ["warm_exposure.product=TIEFKÜHL"], catalog=catalog, has_sensors=True).report
    assert report["warm_exposure"] == "ran"


def test_a_type_that_comes_later_takes_the_spelling_of_the_queries():
    demand = Demand({"events"}, [], {}, type_names=query("type = 'Dairy'").type_names)
    tables = {
        "catalog": Story().tag("a", "DAIRY").catalog,
        "events": table_of([(ms(1), "a", "item", "", "", 1.0, "")], EVENTS),
    }
    assert [row.type for row in Feed(demand, Routes(None, "")).round(tables, ms(9))] == ["Dairy"]
