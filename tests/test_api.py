import re
from pathlib import Path

import pandas as pd
import pytest

import rfinfer
from rfinfer.evaluation.simulator import scenario, simulate

README = Path(__file__).resolve().parents[1] / "README.md"
READS = {
    "time": pd.to_datetime(["2026-01-05 10:00:00", "2026-01-05 10:00:01"]),
    "tag_id": [7, 7],
    "reader_id": ["a", "a"],
}


def test_the_readme_example_runs(tmp_path, monkeypatch):
    simulate(scenario("lab-t5")).write(tmp_path / "sim", "csv")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[1], names)
    assert names["now"].container.nunique() >= 20


def test_results_are_read_under_both_names():
    from rfinfer.connectors.output import read_site

    assert rfinfer.read_site is read_site


def test_every_public_name_is_in_the_readme():
    assert [name for name in rfinfer.__all__ if f"`{name}" not in README.read_text("utf-8")] == []
    assert rfinfer.Site(readers=[rfinfer.Reader(id="door")]).readers[0].home == "door"


def test_a_dict_of_columns_with_numbers_for_ids_is_enough():
    (event,) = rfinfer.infer(READS).events.to_pylist()
    assert (event["tag_id"], event["location"], event["time"].isoformat()) == ("7", "a", "2026-01-05T10:00:00+00:00")


def test_no_reads_give_no_events():
    assert len(rfinfer.infer(pd.DataFrame(READS).iloc[:0]).events) == 0


@pytest.mark.parametrize(
    ("reads", "arguments", "cause"),
    [
        ({"time": READS["time"], "tag_id": [7, 7]}, {}, "no column 'reader_id'"),
        (READS | {"tag_id": ["x", None]}, {}, "tag_id is missing in row 1"),
        (READS | {"time": ["10:00", "10:01"]}, {}, "must be a timestamp"),
        (READS | {"time": pd.to_datetime(["1960-01-01", "2026-01-01"])}, {}, "before 1970"),
        (READS, {"tags": {"tag_id": ["7"], "kind": ["box"]}}, "kind 'box'"),
        (READS, {"settings": rfinfer.Settings(groups=2)}, "groups=1"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(reads, arguments, cause):
    with pytest.raises(rfinfer.InputError, match=cause):
        rfinfer.infer(reads, **arguments)
