"""The stages of one round, from reads in the history to the round's output."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.mobile_visits import Visits
from ..data.paths import Paths, last_location
from ..data.reads import Reads
from ..data.tags import NEVER, NONE, carriers_of, is_phantom
from ..em.loop import solve
from ..em.pallets import load_pallets
from ..em.round_context import RoundContext
from ..kinds import CASE, ITEM
from ..m_step.misfit import update_gains
from ..model.photocells import find_passes, no_passes
from ..model.read_model import ReadModel, locations_of, running_totals
from ..paper.solver import solve as solve_as_published
from ..readers import outages
from ..readers.interrogations import DOWN
from ..state import State
from ..tables import PASSES, RoundOutput
from . import output_rows


def infer_round(
    state: State, span: range, live: Reads, visits: Visits, backdated: np.ndarray, *, hide_phantoms: bool
) -> RoundOutput:
    """Infer up to the end of the schedule, and emit what happened in `span`."""
    site_index, schedule = state.site_index, state.schedule
    active = schedule.interrogations(site_index, visits, state.began)
    back = outages.follow_up(schedule)
    epochs, hears = range(schedule.start, schedule.start + active.shape[1]), schedule.hears(site_index)
    passes = no_passes(len(hears))
    if (markers := ~hears[:, 0]).any():
        cases = state.history.select(state.registry.tags.kind == CASE, epochs.start)
        passes = find_passes(cases, markers, site_index.home, epochs)
    read_model = ReadModel(
        start=epochs.start,
        end=epochs.stop,
        began=state.began,
        interrogated=_totals(active, state),
        home=site_index.home,
        on_belt=site_index.has_role("belt")[site_index.home],
        hears=hears,
        stands_in_for=np.full(len(hears), NONE),
        passes=passes,
        hearers=state.rates.hearers(),
        concentration=state.rates.concentration(),
        tuning=state.tuning,
    )
    periods = np.ones(len(site_index.locations))
    np.maximum.at(periods, site_index.home, schedule.periods(site_index))
    context = RoundContext(state, read_model, span, live, periods)
    _pin_reference_tags(context)
    if state.settings.model == "paper":
        changes = solve_as_published(context)
    else:
        _find_stand_ins(context)
        _follow_carriers(context)
        back += _allow_for_outages(context, active)
        changes = solve(context, backdated)
    context.notices += [(time, "reader_up", site_index.readers[reader].id, "") for reader, time in back]

    tags = context.tags
    loadings = load_pallets(context)
    # A made-up container has no tag, so it needs rows of its own only to say which pallet it is on.
    unmentioned = (
        tags.untagged & (tags.last_place == NONE) & ~context.mask(np.array([one.case for one in loadings], int))
    )
    hidden = unmentioned | (is_phantom(tags) & hide_phantoms)
    output = RoundOutput(
        events=output_rows.events(context, changes, loadings, hidden),
        changes=output_rows.change_table(context, changes, loadings),
        evidence=output_rows.evidence_table(context, changes),
        notices=output_rows.notice_table(context.notices),
    )
    output = replace(output, passes=_passes_of(output.events, state))
    present = np.flatnonzero(tags.alive & (tags.joined <= span.start))
    update_gains(present, carriers_of(tags), tags, context.live, span, context.paths, context.read_model)
    return output


def _passes_of(events: pa.Table, state: State) -> pa.Table:
    """Each arrival at a door or belt."""
    directions = {"entry": "in", "door": "in", "exit": "out", "belt": ""}
    gates = {reader.home: directions[reader.role] for reader in state.site.readers if reader.role in directions}
    rows = events.filter(pc.is_in(events["location"], pa.array(list(gates), pa.string())))
    rows = rows.append_column(
        "direction", pa.array([gates[name] for name in rows["location"].to_pylist()], pa.string())
    )
    return rows.append_column("read", pa.repeat(True, len(rows))).select(PASSES.names).cast(PASSES)


def _totals(active: np.ndarray, state: State) -> np.ndarray:
    active[state.schedule.marks >= DOWN] = 0
    return running_totals(active)


def _pin_reference_tags(context: RoundContext) -> None:
    tags = context.tags
    fixed = np.flatnonzero(tags.fixed_at != NONE)
    context.set_paths(fixed, Paths(np.arange(len(fixed) + 1), np.full(len(fixed), NEVER), tags.fixed_at[fixed]))


def _find_stand_ins(context: RoundContext) -> None:
    read_model, schedule = context.read_model, context.state.schedule
    blind = np.zeros(len(read_model.hearers.offsets) - 1, np.bool_)
    blind[read_model.home[schedule.marks.max(axis=1) >= DOWN]] = True
    locations = locations_of(read_model.hearers)
    read_model.stands_in_for[read_model.hearers.reader[blind[locations]]] = locations[blind[locations]]


def _follow_carriers(context: RoundContext) -> None:
    """The E-step from the start of the span, for every carrier that is at a reader or has been read since."""
    tags, start = context.tags, context.span.start
    followed = carriers_of(tags)
    read = np.bincount(followed, np.diff(context.live.offsets), len(followed)) > 0
    somewhere = (
        (last_location(context.paths) != NONE) | (tags.shown_location != NONE) | (np.diff(context.paths.offsets) > 1)
    )
    own = tags.alive & (followed == np.arange(len(followed))) & (tags.fixed_at == NONE)
    carriers = np.flatnonzero(own & (read | somewhere) & (tags.examined | (tags.kind != ITEM)))
    tag_sets = context.tag_sets(carriers, start)
    paths = context.estimate(tag_sets, np.full(len(carriers), start), carriers, context.live)
    context.set_paths(carriers, paths)
    context.strength[carriers] = context.strength_of(tag_sets)


def _allow_for_outages(context: RoundContext, active: np.ndarray) -> list[tuple[int, int]]:
    """Disregard the misses of readers that are down. Returns the readers whose new outage is already over."""
    state, tags, start = context.state, context.tags, context.read_model.start
    followed = carriers_of(tags)
    tag_sets = context.tag_sets(np.arange(len(followed)), context.read_model.end)
    found = outages.find_outages(
        state.schedule,
        state.schedule.periods(state.site_index),
        context.stays_of(followed == np.arange(len(followed))),
        tag_sets,
        lambda carriers: context.reads_of(np.flatnonzero(context.mask(carriers)[followed])),
        context.span.start,
        context.read_model,
    )
    back = []
    for outage in found:
        active[outage.reader, outage.start - start : outage.end - start] = 0
        # One that starts after the span is judged again next round, with more reads.
        if outage.start < context.span.stop:
            outages.begin(outage, state.schedule)
            back += outages.follow_up(state.schedule)
            context.notices.append((outage.start, "reader_down", state.site_index.readers[outage.reader].id, ""))
    if found:
        context.read_model = context.read_model._replace(interrogated=_totals(active, state))
        _find_stand_ins(context)
        _follow_carriers(context)
    return back
