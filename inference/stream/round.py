"""The stages of one round, from reads in the history to the round's output."""

from dataclasses import replace

import numpy as np

from ..data.mobile_visits import Visits
from ..data.paths import last_location, without_passes
from ..data.reads import EPOCH_SHIFT, Reads, only
from ..data.tags import NEVER, NONE, carriers_of, is_phantom
from ..em.changes import joined
from ..em.loop import solve
from ..em.pallets import load_pallets
from ..em.round_context import RoundContext
from ..kinds import ITEM
from ..m_step.misfit import update_gains
from ..model.read_model import ReadModel, running_totals
from ..paper.solver import solve as solve_as_published
from ..readers import outages
from ..readers.interrogations import DOWN
from ..readers.repeats import find_single_reporters
from ..state import State
from ..tables import RoundOutput
from . import output_rows
from .evidence_curves import evidence_table


def infer_round(
    state: State,
    start: int,
    span: range,
    fresh: tuple[Reads, Reads],
    visits: Visits,
    backdated: np.ndarray,
    *,
    hide_phantoms: bool,
) -> RoundOutput:
    """Infer over the recent history, which begins at `start`, and emit what happened in `span`."""
    site_index, schedule, tags, tuning = state.site_index, state.schedule, state.registry.tags, state.tuning
    state.revision += 1
    live = state.history.select(tags.alive, span.start)
    passing = state.pass_history.select(tags.alive, start - state.look_back_s)
    schedule.observe(fresh, [live, only(passing, passing.packed >= span.start << EPOCH_SHIFT)], site_index)

    active = schedule.interrogations(site_index, visits, state.began)
    back = outages.follow_up(schedule)
    read_model = ReadModel(
        start=start,
        end=state.until,
        began=state.began,
        interrogated=_totals(active, state),
        home=site_index.home,
        listening=schedule.listening(site_index),
        hearers=state.rates.hearers(),
        concentration=state.rates.concentration(),
        antenna_gain=schedule.antenna_gains(tuning),
        sensitivity=state.sensitivity(),
        tuning=tuning,
    )
    periods = np.ones(len(site_index.locations))
    np.maximum.at(periods, site_index.home, schedule.periods(site_index))
    sensitivities = schedule.sensitivities(tuning.least_range_db)
    detected = state.detector.detect(passing, sensitivities, schedule.periods(site_index), span)
    context = RoundContext(state, read_model, span, live, detected, periods)
    _pin_reference_tags(context)
    if state.settings.model == "paper":
        changes = solve_as_published(context)
    else:
        _follow_carriers(context)
        back += _allow_for_outages(context, active)
        changes = solve(context, backdated)
    context.notices += [(time, "reader_up", site_index.readers[reader].id, "") for reader, time in back]
    for reader in find_single_reporters(schedule, context.live, span, is_phantom(context.tags), site_index, tuning):
        context.notices.append((span.start, "reports_once", site_index.readers[reader].id, ""))
    loadings = load_pallets(context)

    tags = context.tags
    # A made-up container has no tag, so it needs rows of its own only to say which pallet it is on.
    on_pallet = (tags.container != NONE) | context.mask(loadings.objects)
    hidden = (tags.untagged & (tags.last_place == NONE) & ~on_pallet) | (is_phantom(tags) & hide_phantoms)
    output = output_rows.round_output(context, joined(changes, loadings), hidden)
    output = replace(output, evidence=evidence_table(context, changes))
    present = np.flatnonzero(tags.alive & (tags.joined <= span.start))
    update_gains(present, carriers_of(tags), tags, context.live, span, context.paths, context.read_model)
    return output


def _totals(active: np.ndarray, state: State) -> np.ndarray:
    active[state.schedule.marks >= DOWN] = 0
    return running_totals(active)


def _pin_reference_tags(context: RoundContext) -> None:
    tags = context.tags
    fixed = np.flatnonzero(tags.fixed_at != NONE)
    context.set_paths(
        fixed, without_passes(np.arange(len(fixed) + 1), np.full(len(fixed), NEVER), tags.fixed_at[fixed])
    )


def _follow_carriers(context: RoundContext) -> None:
    """The E-step from the start of the span, for every carrier that is at a reader or has been read since."""
    tags, start = context.tags, context.span.start
    followed = carriers_of(tags)
    read = np.bincount(followed, context.observed_since(start), len(followed)) > 0
    somewhere = (
        (last_location(context.paths) != NONE) | (tags.shown_location != NONE) | (np.diff(context.paths.offsets) > 1)
    )
    own = tags.alive & (followed == np.arange(len(followed))) & (tags.fixed_at == NONE)
    carriers = np.flatnonzero(own & (read | somewhere) & (tags.examined | (tags.kind != ITEM)))
    if not len(carriers):
        return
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
        _follow_carriers(context)
    return back
