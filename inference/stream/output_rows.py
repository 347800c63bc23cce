"""Turns a round's paths and changes into the rows that users see."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..data.paths import Paths, concatenate, stay_at, stay_end
from ..data.reads import reads_between
from ..data.tags import NONE, carriers_of
from ..em.changes import Changes
from ..em.pallets import Loading
from ..em.round_context import RoundContext
from ..kinds import KINDS
from ..m_step.hypotheses import Subject, new_hypotheses, weigh
from ..model.likelihood import Counter, new_counter
from ..model.read_counts import solo
from ..model.read_model import ReadModel
from ..native.jit import kernel
from ..state import State
from ..tables import CHANGES, EVENTS, EVIDENCE, NOTICES, TIME

_EVIDENCE_POINTS, _EVIDENCE_RIVALS = 24, 3


class _Legs(NamedTuple):
    """From `start` until the tag's next leg, `tag` is in `container` and follows the path of `carrier`."""

    tag: np.ndarray
    start: np.ndarray
    carrier: np.ndarray
    container: np.ndarray
    confidence: np.ndarray


class _Shown(NamedTuple):
    location: np.ndarray
    container: np.ndarray
    last_place: np.ndarray
    left_at: np.ndarray
    departed: np.ndarray


def events(context: RoundContext, changes: Changes, loadings: list[Loading], hidden: np.ndarray) -> pa.Table:
    """The rows of the round's span. Tags that `hidden` marks are not followed."""
    tags, span = context.tags, context.span
    slots = np.flatnonzero(tags.alive & ~hidden)
    first = _Legs(
        slots, np.full(len(slots), span.start), carriers_of(tags)[slots], tags.container[slots], tags.confidence[slots]
    )
    row_of = np.cumsum(tags.alive & ~hidden) - 1
    rows, starts = row_of[changes.objects], np.maximum(changes.time, span.start)
    later = [(changes.objects, starts, first.carrier[rows], first.container[rows], first.confidence[rows])]
    first.carrier[rows] = np.where(changes.old_container == NONE, changes.objects, changes.old_container)
    first.container[rows], first.confidence[rows] = changes.old_container, changes.old_confidence
    loadings = [loading for loading in loadings if not hidden[loading.case]]
    for loading in reversed(loadings):
        first.container[row_of[loading.case]] = loading.old_pallet
        first.confidence[row_of[loading.case]] = loading.old_confidence
    if loadings:
        case, time, _, _, pallet, confidence, _ = map(np.array, zip(*loadings, strict=True))
        later.append((case, time, case, pallet, confidence))

    types = (np.int64, np.int64, np.int64, np.int64, np.float64)
    columns = [np.concatenate(parts, dtype=kind) for kind, *parts in zip(types, first, *later, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    legs = _Legs(*(column[order] for column in columns))
    shown = _Shown(tags.shown_location, tags.shown_container, tags.last_place, tags.left_at, tags.departed)
    leg, time, location = _walk(legs, context.paths, span.stop, shown).T
    own = ~tags.visitor[legs.tag[leg]]
    leg = leg[own]
    return event_table(
        context.state, time[own], legs.tag[leg], location[own], legs.container[leg], legs.confidence[leg]
    )


@kernel
def _walk(legs: _Legs, paths: Paths, end: int, shown: _Shown) -> np.ndarray:
    """A row of leg, time and location wherever a tag's location or container differs from what was last shown."""
    found = [(0, np.int64(0), np.int32(0)) for _ in range(0)]
    for leg, tag in enumerate(legs.tag):
        time, carrier = legs.start[leg], legs.carrier[leg]
        until = legs.start[leg + 1] if leg + 1 < len(legs.tag) and legs.tag[leg + 1] == tag else end
        stay = stay_at(paths, carrier, time)
        while time < until:
            location = paths.location[stay]
            seen = location != NONE or shown.last_place[tag] != NONE
            if seen and (location != shown.location[tag] or legs.container[leg] != shown.container[tag]):
                found.append((leg, time, location))
                if location != NONE:
                    shown.last_place[tag], shown.departed[tag] = location, False
                elif shown.location[tag] != NONE:
                    shown.left_at[tag] = time
                shown.location[tag], shown.container[tag] = location, legs.container[leg]
            time, stay = stay_end(paths, carrier, stay, until), stay + 1
    rows = np.empty((len(found), 3), np.int64)
    for i in range(len(found)):
        rows[i, 0], rows[i, 1], rows[i, 2] = found[i]
    return rows


def event_table(
    state: State, time: np.ndarray, tag: np.ndarray, location: np.ndarray, container: np.ndarray, confidence: np.ndarray
) -> pa.Table:
    registry = state.registry
    kinds = pa.array(KINDS).take(registry.tags.kind[tag])
    columns = [registry.names(tag), kinds, state.site_index.location_names(location), registry.names(container)]
    return in_order(pa.table([times(time), *columns, np.round(confidence.astype(np.float64), 3)], schema=EVENTS))


def change_table(context: RoundContext, changes: Changes, loadings: list[Loading]) -> pa.Table:
    tags, names = context.tags, context.state.registry.names
    rows = np.column_stack([changes.objects, changes.time, changes.old_container, tags.container[changes.objects]])
    unloaded = [(one.case, one.time, one.old_pallet, one.pallet) for one in loadings if one.is_change]
    tag, time, old, new = np.concatenate([rows, np.array(unloaded, np.int64).reshape(-1, 4)]).T
    # An object that is first read in a container that was already there has not changed container.
    real = ~tags.visitor[tag] & (old != new) & ((old != NONE) | (tags.first_read[tag] < time))
    detected = times(np.full(real.sum(), context.read_model.end))
    columns = [times(time[real]), names(tag[real]), names(old[real]), names(new[real]), detected]
    return in_order(pa.table(columns, schema=CHANGES))


def evidence_table(context: RoundContext, changes: Changes) -> pa.Table:
    """The cumulative evidence around each change, as in the paper's Figure 4."""
    tags, read_model, objects = context.tags, context.read_model, changes.objects
    if not len(objects):
        return EVIDENCE.empty_table()
    reads, counter, hypotheses = context.reads_of(objects), new_counter(read_model), new_hypotheses()
    own = context.estimate(solo(objects), changes.start, changes.old_container, reads)
    paths, parts = concatenate(context.paths, own), []
    for i, (tag, start) in enumerate(zip(objects.tolist(), changes.start.tolist(), strict=True)):
        listed = dict.fromkeys([NONE, changes.old_container[i], *tags.rivals[tag, :_EVIDENCE_RIVALS]])
        candidates = np.array(list(listed), np.int64)
        hypotheses.container[: len(candidates)] = candidates
        hypotheses.path[: len(candidates)] = np.append(len(tags.alive) + i, candidates[1:])
        subject = Subject(reads_between(reads, tag, start, read_model.end), context.gains[tag], hypotheses, paths, i)
        # Each side of the change point is weighed by itself, as the test for a change weighs it.
        bounds = pairwise([start, int(changes.time[i]), read_model.end])
        sides = [np.unique(np.linspace(*side, _EVIDENCE_POINTS // 2).astype(np.int64)) for side in bounds]
        curves = np.hstack([_cumulative(subject, len(candidates), side, read_model, counter) for side in sides])
        curves, cuts = np.delete(curves, len(sides[0]), axis=1), np.append(sides[0], sides[1][1:])
        curves -= curves.max(axis=0)
        parts.append(
            (
                np.full(curves.size, tag),
                np.repeat(candidates, len(cuts)),
                np.tile(cuts, len(candidates)),
                curves.ravel(),
            )
        )
    tag, candidate, time, evidence = map(np.concatenate, zip(*parts, strict=True))
    names, detected = context.state.registry.names, times(np.full(len(tag), read_model.end))
    return in_order(pa.table([detected, names(tag), names(candidate), times(time), evidence.round(1)], schema=EVIDENCE))


@kernel
def _cumulative(subject: Subject, count: int, cuts: np.ndarray, read_model: ReadModel, counter: Counter) -> np.ndarray:
    curves = np.empty((count, len(cuts)))
    for which in range(count):
        for i, cut in enumerate(cuts):
            curves[which, i] = weigh(subject, which, cuts[0], cut, read_model, counter)
    return curves


def notice_table(notices: list[tuple[int, str, str, str]]) -> pa.Table:
    time, *text = zip(*sorted(set(notices)), strict=True) if notices else ([], [], [], [])
    return pa.table(
        [times(np.array(time, np.int64)), *(pa.array(column, pa.string()) for column in text)], schema=NOTICES
    )


def times(epochs: np.ndarray) -> pa.Array:
    return pa.array(epochs.astype(np.int64) * 1000, TIME)


def in_order(table: pa.Table) -> pa.Table:
    return table.sort_by([("time", "ascending"), ("tag_id", "ascending")])
