"""Sends pallets through a graph of warehouses."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...inference.kinds import CASE, ITEM, PALLET
from ...inference.site import Site
from ..arrays import decode, timestamps
from ..exposure import RULES, Exposure, find_alerts
from ..truth import STAYS, TRUE_CHANGES, Truth
from .climate import room_temperatures, sensor_readings
from .contents import Change, Contents, Stays, inject_changes, item_stays
from .floor import SHELF_STAY_SPREAD, Floor, Handling, Shipment
from .radio import make_links, tag_gains
from .readers import describe_readers, install_readers, mobile_positions
from .scenarios import START_S, Scenario
from .tags import NO_TAG, Tags
from .trace import Format
from .warehouse import Warehouse

_LAYERS = ((0,), (1, 2), (3, 4, 5), (6, 7, 8, 9))
_ARRIVAL_JITTER_S = (20, 28)
_HANDLING_S = 600


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    warehouses: list[Warehouse]
    """Upstream first."""

    def write(self, out: Path, file_format: Format = "csv") -> list[Path]:
        """Write one site folder per warehouse into `out`, and return them."""
        for warehouse in self.warehouses:
            warehouse.write(out / warehouse.site.name, file_format)
        return [out / warehouse.site.name for warehouse in self.warehouses]


class _History(NamedTuple):
    """What happened in one warehouse, before tags have ids."""

    floor: Floor
    stays: Stays
    changes: list[Change]
    references: Stays


def simulate(scenario: Scenario) -> Simulation:
    # Separate streams keep the goods' movements the same when only the readers' options differ.
    moving, naming, reading = np.random.default_rng(scenario.seed).spawn(3)
    tags = Tags()
    histories = _move_goods(scenario, tags, moving)
    catalog, gains = tags.catalog(naming), tag_gains(scenario, len(tags.kinds), reading)
    exposures: dict[str, dict[str, Exposure]] = {query: {} for query in RULES}
    return Simulation(
        scenario,
        [
            _observe(scenario, number, history, catalog, gains, exposures, reading)
            for number, history in enumerate(histories)
        ],
    )


def successors(scenario: Scenario, warehouse: int) -> list[int]:
    """The warehouses to which one dispatches, in turn."""
    if scenario.layout == "chain":
        following: tuple[int, ...] = (warehouse + 1,)
    else:
        following = next(after for layer, after in zip(_LAYERS, [*_LAYERS[1:], ()], strict=True) if warehouse in layer)
    return [other for other in following if other < scenario.warehouses]


def _name(warehouse: int) -> str:
    return f"dc-{warehouse + 1}"


def _inject_pallets(scenario: Scenario, tags: Tags, contents: Contents, random: np.random.Generator) -> list[Shipment]:
    longest_visit_s = round(scenario.shelf_s * (1 + SHELF_STAY_SPREAD)) + _HANDLING_S + scenario.transit_s
    first_s = -longest_visit_s * scenario.warehouses if scenario.warm_start else 0
    shipments = []
    for time_s in range(first_s, scenario.duration_s, scenario.pallet_interval_s)[: scenario.pallets]:
        cases = []
        for frozen in random.random(scenario.cases_per_pallet) < scenario.freezer_share:
            mispacked = scenario.mispacked_share > 0 and random.random() < scenario.mispacked_share
            cases.append(tags.add(CASE, "freezer" if frozen and not mispacked else "carton")[0])
            contents[cases[-1]] = list(tags.add(ITEM, "frozen" if frozen else "dry", scenario.items_per_case))
        shipments.append(
            Shipment(time_s + int(random.integers(*_ARRIVAL_JITTER_S)), tags.add(PALLET, "pallet")[0], cases)
        )
    return shipments


def _move_goods(scenario: Scenario, tags: Tags, random: np.random.Generator) -> list[_History]:
    contents: Contents = {}
    inbound = [_inject_pallets(scenario, tags, contents, random), *([] for _ in range(scenario.warehouses - 1))]
    histories = []
    for number, arrivals in enumerate(inbound):
        has_belt = scenario.belts == "all" or (scenario.belts == "first" and number == 0)
        floor = Floor(scenario.shelves, scenario.docks, has_belt)
        handling = Handling(scenario, floor, tags, random)
        departures, following = handling.run(arrivals), successors(scenario, number)
        for turn, load in enumerate(departures if following else []):
            inbound[following[turn % len(following)]].append(load._replace(time_s=load.time_s + scenario.transit_s))

        stays = Stays.of(handling.stays)
        packed = [(item, case) for load in arrivals for case in load.cases for item in contents[case]]
        changes = inject_changes(scenario, floor, tags, stays, contents, random)
        items = item_stays(stays, np.array(packed, np.int64).reshape(-1, 2), changes)
        if not scenario.case_tags:
            stays = stays.take(np.array(tags.kinds)[stays.tag] != CASE)
        references = Stays.of(
            [
                (tag, place * floor.shelves // scenario.reference_tags, 0, scenario.duration_s, NO_TAG)
                for place, tag in enumerate(tags.add(ITEM, "reference", scenario.reference_tags))
            ]
        )
        stays = stays.joined(items).joined(references).within(0, scenario.duration_s)
        histories.append(_History(floor, stays.take(np.lexsort((stays.start_s, stays.tag))), changes, references))
    return histories


def _observe(
    scenario: Scenario,
    number: int,
    history: _History,
    catalog: pa.Table,
    gains: NDArray[np.float64],
    exposures: dict[str, dict[str, Exposure]],
    random: np.random.Generator,
) -> Warehouse:
    """Give one warehouse its readers and sensors, and put its history into words."""
    floor, stays, changes, references = history
    tag_ids, locations = catalog["tag_id"].combine_chunks(), pa.array(floor.locations)
    coverage, following = install_readers(scenario, floor, random), successors(scenario, number)
    fixed = decode(references.tag, tag_ids).to_pylist(), decode(references.location, locations).to_pylist()
    site = Site(
        name=_name(number),
        readers=describe_readers(scenario, floor, coverage),
        reference_tags=dict(zip(*fixed, strict=True)),
        next_site=_name(following[0]) if len(following) == 1 else None,
    )

    true_stays = pa.table(
        [
            decode(stays.tag, tag_ids),
            decode(stays.location, locations),
            timestamps(START_S + stays.start_s),
            timestamps(START_S + stays.end_s),
            decode(stays.container, tag_ids),
        ],
        schema=STAYS,
    )
    time_s, *moved = np.array(changes, np.int64).reshape(-1, len(Change._fields)).T
    true_changes = pa.table(
        [timestamps(START_S + time_s), *(decode(tag, tag_ids) for tag in moved)], schema=TRUE_CHANGES
    )
    rooms = dict(zip(floor.locations, room_temperatures(scenario, floor).tolist(), strict=True))
    queries = RULES if scenario.freezer_share else {}
    alerts = {query: find_alerts(rule, true_stays, catalog, rooms, exposures[query]) for query, rule in queries.items()}

    # In order of their ids, so that neither the catalog nor the reads' dictionary gives away which tags are together.
    seen = np.unique(stays.tag)
    seen = seen[pc.sort_indices(tag_ids.take(seen)).to_numpy()]
    row = np.zeros(len(catalog), np.int32)
    row[seen] = np.arange(len(seen))
    links = make_links(scenario, floor, coverage, stays, gains, random)
    links["tag"] = row[links["tag"]]
    return Warehouse(
        scenario=scenario,
        site=site,
        catalog=catalog.take(seen),
        positions=mobile_positions(scenario, floor, coverage),
        temperatures=sensor_readings(scenario, floor, random),
        truth=Truth(true_stays, true_changes, alerts),
        room_temperatures=rooms,
        links=links,
    )
