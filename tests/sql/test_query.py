import pyarrow as pa
import pytest

from rfinfer.errors import InputError
from rfinfer.sql.conditions import of_statements, of_view, silences_for
from rfinfer.sql.interest import Interest
from rfinfer.sql.query import read_query
from rfinfer.sql.tokens import render

VIEW = "CREATE GLOBAL VIEW v LONGER THAN {limit} AS SELECT {columns} FROM status WHERE {condition};\n{select}"


def global_query(limit="2 HOURS", columns="temp", condition="temp > 0", select="SELECT * FROM v"):
    return VIEW.format(limit=limit, columns=columns, condition=condition, select=select)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **given):
        (tmp_path / "q.sql").write_bytes(text.encode(encoding))
        return read_query(tmp_path / "q.sql", given)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_comments_texts_and_names_hide_semicolons_and_parameters(read, encoding):
    query = read("-- a; :b\r\nDECLARE n = -3;\r\n/* ; */ SELECT ';:n', `a;:n`, 1-:n; -- é", encoding)
    assert [render(statement) for statement in query.statements] == ["\n\nSELECT ';:n', `a;:n`, 1-(-3)"]


def test_a_given_value_takes_the_type_of_the_default_and_is_one_literal(read):
    query = read("DECLARE t = 'a'; DECLARE n = 1; SELECT :t, :n", t="it's :n", n="2.5")
    assert render(query.statements[0]) == "SELECT 'it''s :n', 2.5"


@pytest.mark.parametrize("value", ["1 OR 1=1", "nan", "inf", ""])
def test_a_number_parameter_takes_only_numbers(read, value):
    with pytest.raises(InputError, match="takes a number"):
        read("DECLARE n = 1; SELECT :n", n=value)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("-- nothing", None, "has none"),
        ("SELECT 1;\nSELECT 2", 1, "before the one SELECT"),
        ("\nINSERT INTO t SELECT 1", 2, "must end in one SELECT"),
        ("SELECT\n'open", 2, "never closed"),
        ("SELECT\n\n:hours", 3, "not declared"),
        ("DECLARE n = 1 + 1; SELECT 1", 1, "DECLARE name"),
        (global_query(limit="-1 HOURS"), 1, "0 or more"),
        (global_query(limit="2 FORTNIGHTS"), 1, "SECONDS"),
        (global_query(condition="temp > 0\nGROUP BY temp"), 2, "cannot have GROUP"),
        (global_query(condition="type =\n(SELECT 'a')"), 2, "cannot have SELECT"),
        (global_query(condition="type IN\n(SELECT type FROM events)"), 2, "only a table in files"),
        (global_query().replace("status", "status\nJOIN status b ON TRUE"), 2, "only a table in files"),
        (global_query().replace("status", "status JOIN t USING (sku)"), 1, "write a join as"),
        (global_query(columns="LAG(temp) OVER (ORDER BY rowtime)"), 1, "cannot have OVER"),
        ("\nCREATE TABLE t (a INT) WITH ('connector' = 'filesystem', 'path' = 'no.csv'); SELECT 1", 2, "no.csv"),
        (global_query().replace("status", "events"), 1, "FROM status"),
        (global_query(select=global_query()), 2, "at most one"),
        (global_query(condition="TRUE CONFIRMED BY TRUE").replace("LONGER THAN 2 HOURS", ""), 1, "needs LONGER"),
        (global_query().replace("LONGER THAN 2 HOURS", ""), 2, "replayed"),
    ],
)
def test_a_malformed_file_is_refused_with_its_line(read, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert caught.value.line == line


def test_an_alias_or_a_view_of_the_files_own_is_not_taken_for_one_of_ours(read):
    words = read("CREATE VIEW sensors AS SELECT 1 AS status FROM events; SELECT * FROM sensors").words
    assert words & {"sensors", "status", "events"} == {"events"}
    for created in ("TABLE passes (a INT)", "TEMPORARY VIEW IF NOT EXISTS `passes` AS SELECT 1"):
        assert "passes" not in read(f"CREATE {created}; SELECT * FROM passes").words


def test_only_what_shapes_state_changes_the_fingerprint(read):
    usual = read(global_query()).fingerprint
    assert read("-- why\n" + global_query(limit="1 DAY", condition="temp > 5")).fingerprint == usual
    assert read(global_query(columns="location")).fingerprint != usual
    assert read(global_query(select="SELECT * FROM v WHERE temp > 1")).fingerprint != usual


@pytest.mark.parametrize(
    ("condition", "interest"),
    [
        ("type = 'a' AND temp > -18", Interest(types={"a"}, at_least_c=-18, limits_c=(-18,))),
        ("type IN ('a', 'b') AND kind = 'case'", Interest(types={"a", "b"}, kinds={"case"})),
        ("type = 'a' AND temp > 1 OR 5 >= temp", Interest(limits_c=(1, 5))),
        ("type = 'a' AND (temp < 2 OR temp > 8)", Interest(types={"a"}, limits_c=(2, 8))),
        ("type = 'a' AND temp NOT BETWEEN -2 AND 8", Interest(types={"a"}, limits_c=(-2, 8))),
        ("temp IS NULL", Interest(needs_no_temp=True)),
        ("temp IS NOT NULL", Interest()),
        ("-18 < temp", Interest(at_least_c=-18, limits_c=(-18,))),
        ("NOT (temp <= (-18) OR 'a' <> `type`)", Interest(types={"a"}, at_least_c=-18, limits_c=(-18,))),
        ("temp > 5 + 7 / 2", Interest(at_least_c=8, limits_c=(8,))),
        ("-temp > 18", Interest(limits_c=(-18,))),
        ("ABS(temp - 5) > 3", Interest(limits_c=(2, 8))),
        ("temp > 2 * confidence", Interest()),
        ("type = 'a' OR type = 'it''s'", Interest(types={"a", "it's"})),
        ("type = 'a' || 'b' AND kind IN ('case', location)", Interest()),
        (
            "SUBSTRING(location FROM 1 FOR 5) IS DISTINCT FROM 'b' AND kind = 'case'",
            Interest(kinds={"case"}),
        ),
        ("NOT type = 'a' AND NOT (kind = 'case' AND on_route)", Interest()),
        ("CASE WHEN TRUE AND type = 'a' AND TRUE THEN FALSE ELSE TRUE END", Interest()),
        ("NOT ARRAY_CONTAINS(packed_in, 'f') AND ARRAY_CONTAINS(beside, 'g')", Interest(safe_in={"f"}, beside={"g"})),
    ],
)
def test_only_terms_that_must_hold_narrow_what_is_watched(read, condition, interest):
    assert of_view(read(global_query(condition=condition)).view) == interest


def test_conditions_are_traced_through_with_and_subqueries(read):
    steps = """WITH m AS (SELECT kind AS type, temp * 1.8 + 32 AS f FROM status s WHERE s.type = 'milk')
        SELECT f FROM (SELECT * FROM m) WHERE type = 'case' AND f > 50"""
    view = read(f"CREATE GLOBAL VIEW v LONGER THAN 1 HOUR AS {steps}; SELECT 1").view
    assert of_view(view) == Interest(types={"milk"}, kinds={"case"}, limits_c=(10,))


def test_a_joined_tables_columns_are_not_those_of_status_and_the_join_shapes_state(read):
    table = "CREATE TABLE t (type STRING) WITH ('connector' = 'filesystem', 'path' = '/t.csv');"
    text = table + global_query(condition="t.type = 'a' AND kind = 'case' AND sku NOT IN (SELECT type FROM t)")
    query = read(text.replace("status", "status JOIN t ON t.type = location"))
    assert of_view(query.view) == Interest(kinds={"case"})
    assert query.fingerprint != read(text.replace("status", "status JOIN t ON t.type = zone")).fingerprint


def test_limits_are_found_in_clauses_that_only_flink_has(read):
    query = read("""SELECT * FROM TABLE(TUMBLE(TABLE status, DESCRIPTOR(rowtime), INTERVAL '1' HOUR))
        MATCH_RECOGNIZE (PARTITION BY tag_id ORDER BY rowtime MEASURES COUNT(CASE WHEN temp > 3 THEN 1 END) AS n
            PATTERN (A+? B) WITHIN INTERVAL '1' HOUR DEFINE A AS -18 < A.temp, B AS ARRAY_CONTAINS(B.beside, 'x'))
        WHERE temp BETWEEN 5 AND 6 ORDER BY n LIMIT 3""")
    assert of_statements(query.statements) == Interest(limits_c=(-18, 3, 5, 6), beside={"x"})


SILENCES = pa.table({"silent_s": [900, 3960, 7200], "previous_s": [0, 900, 3960], "audible": [True, False, True]})
EVERY_STEP = [900, 3960, 7200]


@pytest.mark.parametrize(
    ("texts", "passed"),
    [
        (["SELECT * FROM events"], []),
        (["DECLARE h = 1.1; SELECT * FROM silences WHERE silent_s >= :h * 3600 AND previous_s < :h * 3600"], [3960]),
        (
            ["SELECT * FROM silences s WHERE (s.silent_s = 900 OR silent_s > 4000) AND audible AND type = 'a'"],
            [900, 7200],
        ),
        (
            ["SELECT * FROM silences WHERE silent_s <= 900", "SELECT * FROM silences WHERE previous_s > 900"],
            [900, 7200],
        ),
        (["SELECT * FROM silences WHERE silent_s = 900", "SELECT * FROM silences"], EVERY_STEP),
        (["SELECT * FROM silences WHERE silent_s = 900 OR type = 'a'"], EVERY_STEP),
        (["SELECT * FROM silences WHERE NOT audible"], EVERY_STEP),
        (["SELECT * FROM silences WHERE silent_s < 1e30"], EVERY_STEP),
        (["SELECT * FROM silences AS s (a, silent_s) WHERE silent_s = 900"], EVERY_STEP),
        (["SELECT * FROM silences WHERE silent_s = 900 AND tag_id IN (SELECT tag_id FROM silences)"], EVERY_STEP),
        (["SELECT * FROM (SELECT previous_s AS silent_s FROM silences) WHERE silent_s = 900"], EVERY_STEP),
        (
            ["CREATE VIEW v AS SELECT previous_s AS silent_s FROM silences; SELECT * FROM v WHERE silent_s = 0"],
            EVERY_STEP,
        ),
    ],
)
def test_silences_are_held_back_only_if_no_query_can_need_them(read, texts, passed):
    assert SILENCES.filter(silences_for([read(text) for text in texts]))["silent_s"].to_pylist() == passed
