"""Collapsed inference state (4.1): the weights that leave with an object, and those that arrive with one."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.tags import NEVER, NONE, RIVALS, UNTAGGED_PREFIX, forget_beliefs, is_phantom
from ..kinds import CASE, ITEM, PALLET
from ..state import State
from ..tables import CERTAIN, DEPARTURES, NOTHING
from .dormancy import wake
from .output_rows import in_order, times

_CLOCK_SLACK_S = 60
"""How far the clock of the site that sent a handoff may be ahead."""


def departures(state: State, *, final: bool) -> pa.Table:
    """The objects that have now left. Each is handed off once for each time that it leaves."""
    tags = state.registry.tags
    at_exit, away = state.through_exit(), tags.shown_location == NONE
    leaves = away & (at_exit | (tags.left_at + state.tuning.depart_s <= state.frontier))
    if final:
        leaves = away | at_exit
    slots = np.flatnonzero(leaves & (tags.last_place != NONE) & ~tags.departed & ~is_phantom(tags))
    if not len(slots):
        return NOTHING.departures
    state.revision += 1
    time = np.where(away[slots], tags.left_at[slots], state.frontier)
    tags.departed[slots], tags.handoff_at[slots] = True, time
    own = ~tags.visitor[slots]
    return collapse(state, slots[own], time[own])


def collapse(state: State, slots: np.ndarray, time: np.ndarray) -> pa.Table:
    """Each object's container, then the rivals that are still in the running."""
    tags, registry = state.registry.tags, state.registry
    container = tags.container[slots, None]
    rivals, weights = tags.rivals[slots], np.round(tags.weights[slots])
    running = (weights > -state.tuning.doubt) & (rivals != container) & tags.examined[slots, None]
    running[:, :RIVALS] &= rivals[:, :RIVALS] != NONE
    order = np.argsort(-weights, axis=1, kind="stable")
    rivals, weights, running = (np.take_along_axis(array, order, axis=1) for array in (rivals, weights, running))
    kept = np.column_stack([np.ones(len(slots), np.bool_), running])
    offsets = pa.array(np.append(0, np.cumsum(kept.sum(axis=1))), pa.int32())
    columns = [
        times(time),
        registry.names(slots),
        pa.ListArray.from_arrays(offsets, registry.names(np.hstack([container, rivals])[kept])),
        pa.ListArray.from_arrays(offsets, np.column_stack([np.zeros(len(slots)), weights])[kept].astype(np.int8)),
        state.through_exit()[slots],
    ]
    return in_order(pa.table(columns, schema=DEPARTURES))


def receive(state: State, arrivals: pa.Table, now: int, enrol: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
    """Merge the handoffs of the tags that have been read here since they left elsewhere, and return those tags."""
    waiting = state.tables["arrivals"]
    if len(arrivals):
        wake(state, arrivals["tag_id"])
        waiting = _newest(pa.concat_tables([waiting, arrivals.select(DEPARTURES.names).cast(DEPARTURES)]))
    if not len(waiting):
        return np.zeros(0, np.int64)
    tags = state.registry.tags
    slots, sent = state.registry.find(waiting["tag_id"].combine_chunks()), _epochs(waiting)
    here = slots != NONE
    here[here] = tags.last_read[slots[here]] >= sent[here] - _CLOCK_SLACK_S
    done = here | (sent + state.tuning.forget_arrival_s < now)
    state.tables["arrivals"] = waiting.filter(~done) if done.any() else waiting
    # What is older than the last handoff, or than a change seen here, is out of date.
    here[here] = (sent[here] > np.maximum(tags.handoff_at, tags.joined)[slots[here]]) & ~tags.visitor[slots[here]]
    if here.any():
        _merge(state, slots[here], waiting.filter(here), enrol)
    return slots[here]


def _merge(state: State, slots: np.ndarray, rows: pa.Table, enrol: Callable[[pa.Array], np.ndarray]) -> None:
    names = pc.list_flatten(rows["candidates"]).combine_chunks()
    weights = pc.list_flatten(rows["weights"]).to_numpy().astype(np.float32)
    lengths = pc.list_value_length(rows["candidates"]).to_numpy()
    owner_kind = np.repeat(state.registry.tags.kind[slots], lengths)
    candidates = _enrol_containers(state, names, np.where(owner_kind == ITEM, CASE, PALLET), enrol)
    tags, trust = state.registry.tags, state.tuning.handoff_trust
    fits = tags.kind[candidates] == owner_kind + 1
    usable = np.where(candidates == NONE, pc.equal(names, "").to_numpy(zero_copy_only=False), fits)

    # Weights that went with the object when it left, or came with an older handoff, are part of the new ones.
    forget_beliefs(tags, slots[tags.handoff_at[slots] != NEVER])
    tags.handoff_at[slots] = _epochs(rows)
    for slot, end, length in zip(slots.tolist(), np.cumsum(lengths).tolist(), lengths.tolist(), strict=True):
        row = [i for i in range(end - length, end) if usable[i]]
        sent = {int(candidates[i]): min(max(float(weights[i]), -trust), 0.0) for i in row}
        if tags.kind[slot] != PALLET:
            _add_weights(state, slot, sent)


def _add_weights(state: State, slot: int, sent: dict[int, float]) -> None:
    tags, unlisted = state.registry.tags, -state.tuning.handoff_trust
    own = dict(zip(tags.rivals[slot].tolist(), tags.memory[slot].tolist(), strict=True))  # NONE's is the last
    others = float(tags.others_memory[slot])
    total = {one: own.get(one, others) + sent.get(one, unlisted) for one in (*sent, *own)}
    best = max(total, key=lambda one: total[one])
    top, loose = total[best], total.pop(NONE)
    ranked = sorted(total, key=lambda one: -total[one])[:RIVALS]
    tags.rivals[slot], tags.memory[slot] = NONE, -CERTAIN
    tags.rivals[slot, : len(ranked)] = ranked
    tags.memory[slot, : len(ranked)] = [total[one] - top for one in ranked]
    tags.memory[slot, RIVALS], tags.others_memory[slot] = loose - top, others + unlisted - top
    if not tags.examined[slot]:
        tags.container[slot], tags.confidence[slot] = best, 1 / sum(np.exp(list(sent.values()) or [0.0]))


def _enrol_containers(
    state: State, names: pa.Array, kinds: np.ndarray, enrol: Callable[[pa.Array], np.ndarray]
) -> np.ndarray:
    """The slots of candidates, with new ones for those not read here yet."""
    wake(state, names)
    unknown = (state.registry.find(names) == NONE) & pc.not_equal(names, "").to_numpy(zero_copy_only=False)
    new = pc.unique(names.filter(pa.array(unknown))).sort()
    slots = enrol(new)
    tags = state.registry.tags
    tags.kind[slots] = kinds[pc.index_in(new, value_set=names).to_numpy()]
    tags.untagged[slots] = pc.starts_with(new, UNTAGGED_PREFIX).to_numpy(zero_copy_only=False)
    # With several groups a container belongs to the one that is sent its reads as its own.
    tags.visitor[slots] = (state.settings.groups > 1) & ~tags.untagged[slots]
    return state.registry.find(names)


def _newest(arrivals: pa.Table) -> pa.Table:
    arrivals = arrivals.sort_by([("tag_id", "ascending"), ("time", "descending")])
    ids = arrivals["tag_id"].combine_chunks()
    return arrivals.filter(np.append(True, pc.not_equal(ids[1:], ids[:-1]).to_numpy(zero_copy_only=False)))


def _epochs(table: pa.Table) -> np.ndarray:
    return table["time"].cast(pa.int64()).to_numpy() // 1000
