import pytest

from rfinfer.errors import RfinferError
from rfinfer.evaluation.benchmarks.timing import Bench, Timing, in_process, ratio
from rfinfer.evaluation.product import rfinfer, run_module


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("bench"))
    return bench.write("tiny", bench.steady(200, duration_s=700), "csv")


def test_a_head_is_the_first_lines_of_the_same_file(trace):
    assert trace.head(500).path.read_text().splitlines() == trace.whole.path.read_text().splitlines()[:501]


@pytest.mark.parametrize("what", ["core", "parse"])
def test_a_time_counts_only_if_every_read_was_taken(trace, what):
    assert in_process(what, trace).reads == trace.whole.reads > 20_000


def test_a_run_no_longer_than_its_start_up_has_no_rate():
    assert ratio(Timing(1000, 9.0, -0.2).rate, 5.0) == "too short to tell"
    assert ratio(Timing(1000, 9.0, 2.0).rate, 250.0) == "2.00"


def test_contenders_take_turns_and_the_shortest_start_up_is_taken_from_the_shortest_run(tmp_path):
    results = iter([Timing(9, 10.0, 8.0), Timing(9, None, 3.0), Timing(9, 12.0, 5.0), Timing(9, None, 2.0)])
    found = Bench(tmp_path, turns=2).fastest({"job": lambda: next(results), "core": lambda: next(results)})
    assert found == {"job": Timing(9, 10.0, 7.0), "core": Timing(9, None, 2.0)}


def test_a_failed_command_is_no_measurement(tmp_path):
    with pytest.raises(RfinferError, match="does not exist"):
        rfinfer("score", tmp_path / "missing", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("what", ["yardstick", "per-read"])
def test_the_flink_jobs_of_comparison_take_every_read(trace, what):
    measured = run_module("rfinfer.evaluation.benchmarks", [what, trace.folder, trace.whole.path])
    assert measured.output.splitlines()[-1] == f'{{"reads": {trace.whole.reads}}}'
    assert measured.peak_bytes > 300e6, "the JVM is a child, and its memory must count"
