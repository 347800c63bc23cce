import pytest

from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.method import combine, replay
from rfinfer.inference.native import threads
from rfinfer.inference.settings import Settings
from rfinfer.inference.tracker import Tracker


@pytest.mark.parametrize(
    ("count", "cores", "sizes"), [(0, 8, [0]), (19, 8, [19]), (35, 8, [11, 12, 12]), (35, 1, [35])]
)
def test_parts_cover_the_rows_in_order(monkeypatch, count, cores, sizes):
    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", cores)
    parts = threads.in_parts(lambda rows: range(count)[rows], count, least=10)
    assert list(map(len, parts)) == sizes
    assert [row for part in parts for row in part] == list(range(count))


def test_a_failure_in_another_thread_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "_threads_for", lambda *_: 2)
    with pytest.raises(ZeroDivisionError):
        threads.in_parts(lambda rows: 1 / (rows.stop - 4), 4, least=1)


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    warehouse = simulate(scenario("lab-t5")).warehouses[0]

    def infer(most):
        monkeypatch.setattr(threads, "_threads_for", lambda count, _: min(count, most))
        return combine(replay(Tracker(warehouse.site, Settings(), warehouse.catalog), warehouse.reads(), 300))

    alone = infer(1)
    assert len(alone.changes)
    assert infer(3) == alone
