"""Figure 4: the evidence of co-location of an item with three cases, straight from equations 4 and 7."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..arrays import encode, seconds
from ..simulator import Warehouse, scenario
from ..simulator.scenarios import START_S
from .results import Findings, Measure, Row, Sweep
from .trials import Scale, trace

_DURATION_S = 200
_STRAY_RATE = 0.001


def figure_4(_scale: Scale) -> Findings:
    """Evidence of co-location for three candidate containers."""
    # Five cases on four shelves: two of them must share one.
    warehouse, reads = trace(scenario("stable", pallets=1, shelves=4, pallet_tags=False, duration_s=_DURATION_S))
    stays = warehouse.truth.stays.filter(pc.starts_with(pc.field("location"), "shelf")).to_pylist()
    shelf_of = {stay["tag_id"]: int(stay["location"].partition("-")[2]) for stay in stays if not stay["container"]}
    real, beside = next((a, b) for a in shelf_of for b in shelf_of if a != b and shelf_of[a] == shelf_of[b])
    elsewhere = max(shelf_of, key=lambda case: abs(shelf_of[case] - shelf_of[real]))
    item = next(stay["tag_id"] for stay in stays if stay["container"] == real)

    likelihood = _log_likelihoods(warehouse, reads)
    point = {}
    for label, case in {"real case": real, "same door and shelf": beside, "same door only": elsewhere}.items():
        together = likelihood[case] + sum(likelihood[stay["tag_id"]] for stay in stays if stay["container"] == case)
        posterior = np.exp(together - together.max(axis=1, keepdims=True))
        point[label] = (posterior * likelihood[item]).sum(axis=1) / posterior.sum(axis=1)
    return [
        Sweep(
            Measure(f"{name} evidence (nats)", 1),
            "time (s)",
            range(_DURATION_S),
            [Row(label, summed(evidence).tolist()) for label, evidence in point.items()],
            plotted=True,
            tabled=False,
        )
        for name, summed in (("Cumulative", np.cumsum), ("Point", np.asarray))
    ]


def _log_likelihoods(warehouse: Warehouse, reads: pa.Table) -> dict[str, NDArray[np.float64]]:
    """For each tag, the log probability of its reads in each second if it were at each location, the last nowhere."""
    readers, tag_ids = warehouse.site.readers, warehouse.catalog["tag_id"].combine_chunks()
    places = [reader.id for reader in readers]
    rates = np.array(
        [
            [(reader.overlap | {reader.id: reader.read_rate}).get(place, _STRAY_RATE) for place in [*places, ""]]
            for reader in readers
        ],
        float,
    )
    heard = np.zeros((len(tag_ids), _DURATION_S, len(readers)))
    heard[
        encode(reads["tag_id"], tag_ids), seconds(reads["time"]) - START_S, encode(reads["reader_id"], pa.array(places))
    ] = 1
    missed = (1 - heard) * heard.any(axis=0)
    return dict(zip(tag_ids.to_pylist(), heard @ np.log(rates) + missed @ np.log1p(-rates), strict=True))
