"""Real recordings, which cannot be redistributed: a conveyor tunnel, the quadrants of a room, and a shop."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...inference.method import combine, replay
from ...inference.settings import Settings
from ...inference.site import Site
from ..baselines.edgex import RETAIL_PROFILE, EdgeX
from ..metrics import score, score_packing_list
from ..truth import PACKING_LIST, Truth, read_table
from .results import Findings, Table, number
from .trials import EDGEX, MODELS, SMURF, infer


class Recorded(NamedTuple):
    """A site folder that has been read. Its reads are in time order."""

    folder: Path
    site: Site
    catalog: pa.Table
    reads: pa.Table


def conveyor(recorded: Recorded) -> Findings:
    """Ten boxes through a conveyor tunnel, twice."""
    folder, site, catalog, reads = recorded
    packing_list = read_table(folder / "truth" / "containment.csv", PACKING_LIST)
    is_box = pc.field("kind") == "case"
    of_box = pc.is_in(reads["tag_id"].cast(pa.string()), value_set=catalog.filter(is_box)["tag_id"].combine_chunks())
    second_lap = _second_lap(reads, reads.filter(of_box))
    variants = {
        "Both laps": (catalog, reads),
        "First lap": (catalog, reads.slice(0, second_lap)),
        "Second lap": (catalog, reads.slice(second_lap)),
        "Box rows removed": (catalog.filter(~is_box), reads.filter(pc.invert(of_box))),
    }
    rows = []
    for name, (known, part) in variants.items():
        has_boxes = len(known) == len(catalog)
        for place, method in enumerate((*MODELS, SMURF) if has_boxes else MODELS):
            found = infer(method, site, known, part, Settings())
            scores = score_packing_list(packing_list, found.events, found.changes)
            right = f"{scores['items_right']} of {scores['items']}" if has_boxes else ""
            rows.append(["" if place else name, method, right, number(scores["group_f"], 1), str(len(found.changes))])
    return [
        Table(["Reads", "Method", "Items in their box", "Pairwise F (%)", "Changes reported"], rows, text_columns=2)
    ]


def _second_lap(reads: pa.Table, box_reads: pa.Table) -> int:
    """The row of `reads` halfway between the last box of the first lap and the return of the first box."""
    boxes, times_ms = box_reads["tag_id"].to_pylist(), box_reads["time"].cast(pa.int64()).to_numpy()
    back = next(row for row in range(1, len(boxes)) if boxes[row] == boxes[0] != boxes[row - 1])
    return int(np.searchsorted(reads["time"].cast(pa.int64()).to_numpy(), times_ms[back - 1 : back + 1].mean()))


def quadrants(recorded: Recorded) -> Findings:
    """One tag that four antennas hear everywhere."""
    folder, site, catalog, reads = recorded
    truth, settings = Truth.read(folder / "truth"), Settings()
    found = {method: infer(method, site, catalog, reads, settings) for method in (*MODELS, SMURF, EDGEX)}
    found[f"{EDGEX}, retail profile"] = combine(replay(EdgeX(site, catalog, RETAIL_PROFILE), reads, settings.round_s))
    scores = {method: score(truth, one.events, one.changes) for method, one in found.items()}
    rows = [[method, number(one["location_error"], 2), number(one["visit_f"], 1)] for method, one in scores.items()]
    return [Table(["Method", "Location error (%)", "Visit F (%)"], rows)]


def store(recorded: Recorded) -> Findings:
    """A box of ten goods, scanned at two places in a shop."""
    folder, site, catalog, reads = recorded
    boxed = set(read_table(folder / "truth" / "containment.csv", PACKING_LIST)["tag_id"].to_pylist())
    homes = {reader.id: reader.home for reader in site.readers}
    heard = {(tag, homes.get(reader, reader)) for tag, reader in _pairs(reads, "reader_id")}
    known, rows = {tag for tag, _ in heard}, []
    for method in MODELS:
        events = infer(method, site, catalog, reads, Settings()).events
        last = dict(_pairs(events, "container"))
        boxes = Counter(last[tag] for tag in boxed if last.get(tag))
        box, together = max(sorted(boxes.items()), key=lambda one: one[1], default=(None, 0))
        others = sum(container == box for tag, container in last.items() if tag not in boxed)
        misplaced = {tag for tag, location in set(_pairs(events, "location")) - heard if location and tag in known}
        rows.append([method, f"{together} of {len(boxed)}", str(others), str(len(misplaced))])
    return [Table(["Method", "Goods in one container", "Other tags in it", "Tags placed where never heard"], rows)]


def _pairs(table: pa.Table, column: str) -> list[tuple[str, str]]:
    return list(zip(table["tag_id"].to_pylist(), table[column].to_pylist(), strict=True))
