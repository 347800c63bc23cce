import pyarrow as pa

from rfinfer.inference.native.grouping import distinct_rows, grouped, last_rows

TABLE = pa.table({"tag": ["b", "a", "b", "b"], "n": [1, 2, 3, 3]})


def test_groups_come_in_the_order_of_their_first_rows():
    assert distinct_rows(TABLE).to_pydict() == {"tag": ["b", "a", "b"], "n": [1, 2, 3]}
    assert last_rows(TABLE, "tag").to_pydict() == {"tag": ["b", "a"], "n": [3, 2]}


def test_no_rows_give_no_groups_with_the_same_columns():
    some, none = (grouped(table, ["tag"], [("n", "max")]) for table in (TABLE, TABLE.slice(0, 0)))
    assert (len(none), none.schema) == (0, some.schema)
