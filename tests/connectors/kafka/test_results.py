from rfinfer.connectors.kafka import results
from rfinfer.inference.tables import EVENTS


def test_no_rows_are_no_lines():
    assert results.json_lines(EVENTS.empty_table()) == []
