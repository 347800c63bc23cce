"""The paper's experiments at one warehouse (5.1, 5.2 and C.4). Containment there is that of items in cases."""

from .results import CHANGE_F, CONTAINMENT_ERROR, LOCATION_ERROR, PUBLISHED, SECONDS, Findings, Measure, Row, Sweep
from .trials import EDGEX, MODELS, SMURF, Scale, mean, trial

_HISTORIES = ("critical-region", "window", "full")
_READ_RATES = (0.6, 0.7, 0.8, 0.9)
_SHORT_S = 2400
# The sweeps with many runs, or with the slow full history, use a warehouse of half the size.
_HALF = {"pallet_interval_s": 120, "shelves": 45}

# From Cao, Sutton, Diao and Shenoy. Table 3: the threshold that they sampled. Table 4: by recent history.
_PUBLISHED_SAMPLED_F = {0.6: 89, 0.7: 94, 0.8: 97, 0.9: 97}
_RECENT_S = (300, 400, 500, 600, 700, 800, 900)
_PUBLISHED_RECENT_F = {
    0.6: (46, 67, 81, 87, 88, 86, 92),
    0.7: (72, 91, 90, 90, 93, 93, 94),
    0.8: (73, 92, 94, 97, 93, 95, 96),
    0.9: (82, 94, 95, 98, 93, 95, 96),
}


def _by_history(measure: Measure, metric: str, varied: str, scenarios: dict) -> Sweep:
    rows = [
        Row(model, [trial(model, chosen, history=history).get(metric) for chosen in scenarios.values()], history)
        for history in _HISTORIES
        for model in MODELS
    ]
    return Sweep(measure, varied, list(scenarios), rows, plotted=True)


def figure_5a(scale: Scale) -> Findings:
    """Stable containment by read rate and history."""
    scenarios = {rate: scale.scenario("stable", read_rate=rate, **_HALF) for rate in scale.points(*_READ_RATES, 1.0)}
    located = [
        Row(method, [trial(method, chosen)["location_error"] for chosen in scenarios.values()])
        for method in (*MODELS, SMURF, EDGEX)
    ]
    return [
        _by_history(CONTAINMENT_ERROR, "item_error", "read rate", scenarios),
        Sweep(LOCATION_ERROR, "read rate", list(scenarios), located),
    ]


def _by_length(scale: Scale) -> dict:
    return {
        length_s: scale.scenario("stable", duration_s=length_s, **_HALF)
        for length_s in scale.points(*range(600, 3601, 600))
    }


def figure_5b(scale: Scale) -> Findings:
    """Inference time by trace length and history."""
    return [_by_history(SECONDS, "seconds", "trace length (s)", _by_length(scale))]


def figure_5c(scale: Scale) -> Findings:
    """Change detection by the time between changes."""
    intervals_s, rows = scale.points(10, 20, 60, 120), []
    for rate in (0.7, 0.8):
        scenarios = [
            scale.scenario("changes", read_rate=rate, change_interval_s=each_s, **_HALF) for each_s in intervals_s
        ]
        for method in (*MODELS, SMURF):
            found = [trial(method, chosen, recent_s=500)["change_f"] for chosen in scenarios]
            rows.append(Row(method, found, f"read rate {rate}"))
    return [Sweep(CHANGE_F, "time between changes (s)", intervals_s, rows, plotted=True)]


def figure_5d(scale: Scale) -> Findings:
    """Simulated traces like the lab's T1 to T8."""
    traces = {f"T{number}": scale.each_seed(f"lab-t{number}") for number in scale.points(*range(1, 9))}

    def sweep(measure: Measure, metric: str, methods: tuple[str, ...]) -> Sweep:
        rows = [
            Row(method, [mean([trial(method, chosen) for chosen in seeds], metric) for seeds in traces.values()])
            for method in methods
        ]
        return Sweep(measure, "simulated trace", list(traces), rows, plotted=measure == CONTAINMENT_ERROR)

    return [
        sweep(CONTAINMENT_ERROR, "item_error", (*MODELS, SMURF)),
        sweep(LOCATION_ERROR, "location_error", (*MODELS, SMURF, EDGEX)),
    ]


def figure_6a(scale: Scale) -> Findings:
    """Short traces with the full history."""
    rates = scale.points(*_READ_RATES, 1.0)
    scenarios = [scale.scenario("stable", read_rate=rate, duration_s=1500) for rate in rates]
    return [
        Sweep(
            measure,
            "read rate",
            rates,
            [Row(model, [trial(model, chosen, history="full")[metric] for chosen in scenarios]) for model in MODELS],
            plotted=measure == CONTAINMENT_ERROR,
        )
        for measure, metric in ((CONTAINMENT_ERROR, "item_error"), (LOCATION_ERROR, "location_error"))
    ]


def figure_6b(scale: Scale) -> Findings:
    """Containment by trace length and history."""
    return [_by_history(CONTAINMENT_ERROR, "item_error", "trace length (s)", _by_length(scale))]


def table_3(scale: Scale) -> Findings:
    """Change detection by threshold."""
    thresholds, rows = scale.points(10, 20, 40, 70, 100, None), []
    for rate in scale.points(*_READ_RATES):
        chosen, condition = scale.scenario("changes", read_rate=rate, duration_s=_SHORT_S, **_HALF), f"read rate {rate}"
        for model in MODELS:
            rows.append(
                Row(model, [trial(model, chosen, change_threshold=t)["change_f"] for t in thresholds], condition)
            )
        rows.append(Row(PUBLISHED, [None if t else _PUBLISHED_SAMPLED_F[rate] for t in thresholds], condition))
    return [Sweep(CHANGE_F, "threshold", [threshold or "not set" for threshold in thresholds], rows)]


def table_4(scale: Scale) -> Findings:
    """Change detection and its cost by recent history."""
    recent_s, accuracy, cost = scale.points(300, 400, 500, 600, 900), [], []
    rates = scale.points(*_READ_RATES)
    for model in MODELS:
        found = {
            rate: [
                trial(model, scale.scenario("changes", read_rate=rate, duration_s=_SHORT_S, **_HALF), recent_s=each_s)
                for each_s in recent_s
            ]
            for rate in rates
        }
        accuracy += [Row(model, [one["change_f"] for one in found[rate]], f"read rate {rate}") for rate in rates]
        cost.append(Row(model, [mean(column, "seconds") for column in zip(*found.values(), strict=True)]))
    for rate in rates:
        published = dict(zip(_RECENT_S, _PUBLISHED_RECENT_F[rate], strict=True))
        accuracy.append(Row(PUBLISHED, [published[each_s] for each_s in recent_s], f"read rate {rate}"))
    accuracy.sort(key=lambda row: row.condition)
    return [
        Sweep(measure, "recent history (s)", recent_s, rows)
        for measure, rows in ((CHANGE_F, accuracy), (SECONDS, cost))
    ]
