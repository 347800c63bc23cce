"""The stages of one round, from reads in the history to the round's output."""

import numpy as np

from . import emission, outages
from .em import solve
from .kinds import CASE, ITEM
from .mobile import Visits
from .pallets import load_pallets
from .paper.solver import solve as solve_as_published
from .passes import find_passes, no_passes
from .paths import Paths, last_location
from .reads import Reads
from .scene import Scene
from .schedule import DOWN
from .screening import update_gains
from .sensing import Sensing, locations_of, running_totals
from .state import State
from .tables import RoundOutput
from .tags import NEVER, NONE, carriers_of, is_phantom


def infer_round(
    state: State, span: range, live: Reads, visits: Visits, backdated: np.ndarray, *, hide_phantoms: bool
) -> RoundOutput:
    """Infer up to the end of the schedule, and emit what happened in `span`."""
    layout, schedule = state.layout, state.schedule
    active = schedule.interrogations(layout, visits, state.began)
    back = outages.follow_up(schedule)
    epochs, hears = range(schedule.start, schedule.start + active.shape[1]), schedule.hears(layout)
    passes = no_passes(len(hears))
    if (markers := ~hears[:, 0]).any():
        cases = state.history.select(state.registry.tags.kind == CASE, epochs.start)
        passes = find_passes(cases, markers, layout.home, epochs)
    sensing = Sensing(
        start=epochs.start,
        end=epochs.stop,
        began=state.began,
        interrogated=_totals(active, state),
        home=layout.home,
        on_belt=layout.has_role("belt")[layout.home],
        hears=hears,
        stands_in_for=np.full(len(hears), NONE),
        passes=passes,
        hearers=state.rates.hearers(),
        concentration=state.rates.concentration(),
        tuning=state.tuning,
    )
    periods = np.ones(len(layout.locations))
    np.maximum.at(periods, layout.home, schedule.periods(layout))
    scene = Scene(state, sensing, span, live, periods)
    _pin_reference_tags(scene)
    if state.settings.model == "paper":
        changes = solve_as_published(scene)
    else:
        _find_stand_ins(scene)
        _follow_carriers(scene)
        back += _allow_for_outages(scene, active)
        changes = solve(scene, backdated)
    scene.notices += [(time, "reader_up", layout.readers[reader].id, "") for reader, time in back]

    tags = scene.tags
    loadings = load_pallets(scene)
    # A made-up container has no tag, so it needs rows of its own only to say which pallet it is on.
    unmentioned = tags.untagged & (tags.last_place == NONE) & ~scene.mask(np.array([one.case for one in loadings], int))
    hidden = unmentioned | (is_phantom(tags) & hide_phantoms)
    output = RoundOutput(
        events=emission.events(scene, changes, loadings, hidden),
        changes=emission.change_table(scene, changes, loadings),
        evidence=emission.evidence_table(scene, changes),
        notices=emission.notice_table(scene.notices),
    )
    present = np.flatnonzero(tags.alive & (tags.joined <= span.start))
    update_gains(present, carriers_of(tags), tags, scene.live, span, scene.paths, scene.sensing)
    return output


def _totals(active: np.ndarray, state: State) -> np.ndarray:
    active[state.schedule.marks >= DOWN] = 0
    return running_totals(active)


def _pin_reference_tags(scene: Scene) -> None:
    tags = scene.tags
    fixed = np.flatnonzero(tags.fixed_at != NONE)
    scene.set_paths(fixed, Paths(np.arange(len(fixed) + 1), np.full(len(fixed), NEVER), tags.fixed_at[fixed]))


def _find_stand_ins(scene: Scene) -> None:
    sensing, schedule = scene.sensing, scene.state.schedule
    blind = np.zeros(len(sensing.hearers.offsets) - 1, np.bool_)
    blind[sensing.home[schedule.marks.max(axis=1) >= DOWN]] = True
    locations = locations_of(sensing.hearers)
    sensing.stands_in_for[sensing.hearers.reader[blind[locations]]] = locations[blind[locations]]


def _follow_carriers(scene: Scene) -> None:
    """The E-step from the start of the span, for every carrier that is at a reader or has been read since."""
    tags, start = scene.tags, scene.span.start
    followed = carriers_of(tags)
    read = np.bincount(followed, np.diff(scene.live.offsets), len(followed)) > 0
    somewhere = (
        (last_location(scene.paths) != NONE) | (tags.shown_location != NONE) | (np.diff(scene.paths.offsets) > 1)
    )
    own = tags.alive & (followed == np.arange(len(followed))) & (tags.fixed_at == NONE)
    carriers = np.flatnonzero(own & (read | somewhere) & (tags.examined | (tags.kind != ITEM)))
    crews = scene.crews(carriers, start)
    paths = scene.estimate(crews, np.full(len(carriers), start), carriers, scene.live)
    scene.set_paths(carriers, paths)
    scene.strength[carriers] = scene.strength_of(crews)


def _allow_for_outages(scene: Scene, active: np.ndarray) -> list[tuple[int, int]]:
    """Disregard the misses of readers that are down. Returns the readers whose new outage is already over."""
    state, tags, start = scene.state, scene.tags, scene.sensing.start
    followed = carriers_of(tags)
    crews = scene.crews(np.arange(len(followed)), scene.sensing.end)
    found = outages.find_outages(
        state.schedule,
        state.schedule.periods(state.layout),
        scene.stays_of(followed == np.arange(len(followed))),
        crews,
        lambda carriers: scene.reads_of(np.flatnonzero(scene.mask(carriers)[followed])),
        scene.span.start,
        scene.sensing,
    )
    back = []
    for outage in found:
        active[outage.reader, outage.start - start : outage.end - start] = 0
        # One that starts after the span is judged again next round, with more reads.
        if outage.start < scene.span.stop:
            outages.begin(outage, state.schedule)
            back += outages.follow_up(state.schedule)
            scene.notices.append((outage.start, "reader_down", state.layout.readers[outage.reader].id, ""))
    if found:
        scene.sensing = scene.sensing._replace(interrogated=_totals(active, state))
        _find_stand_ins(scene)
        _follow_carriers(scene)
    return back
