from rfinfer.evaluation.simulator import scenario, simulate
from rfinfer.inference.data.paths import replace, take
from rfinfer.inference.em import group_moves
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.tracker import Tracker


def test_weighing_all_swaps_at_once_is_the_same_as_trying_each(monkeypatch):
    at_once, found, tried = group_moves._strays_if_swapped, [], []

    def both_ways(context, pairs):
        for pair in pairs:
            paths = replace(context.paths, pair, take(context.paths, pair[::-1]))
            tried.append(context.misfit_of(pair, paths).strays[pair].sum())
        found.extend(strays := at_once(context, pairs))
        return strays

    monkeypatch.setattr(group_moves, "_strays_if_swapped", both_ways)
    chosen = scenario("steady", shelves=360, shelf_s=4320, items_per_case=2, duration_s=900, mobile=True)
    warehouse = simulate(chosen).warehouses[0]
    tracker = Tracker(warehouse.site, Settings(), warehouse.catalog)
    combine(replay(tracker, warehouse.reads(), 300, positions=warehouse.positions))
    assert len(set(tried)) > 1
    assert found == tried
