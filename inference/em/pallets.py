"""Cases on pallets (A.4): the same E-step and M-step one level up, once the items have given the cases their paths.

A case is weighed by the reads of its best-read tag, and by the sightings of all its tags together. Pallets are broken
down and built again within minutes, so the M-step is repeated from each change that it finds.
"""

import numpy as np

from ..data.paths import last_move, owners_of, replace, take
from ..data.reads import Reads
from ..data.tags import NEVER, NONE, carriers_of, is_phantom
from ..kinds import CASE, PALLET
from ..m_step.assignments import Assignments, ObjectBatch
from ..m_step.containment import assign_containers
from ..m_step.misfit import is_astray
from ..model.observations import Observations, Sightings
from ..model.read_counts import TagSets, solo
from ..native.ragged import group_by, owners, take_lists
from ..tuning import ASTRAY_READS, ESTABLISHED_STAYS
from .align_stays import align_stays
from .changes import Changes, joined, no_changes
from .priors import allow_for_unheard_containers, priors_for
from .round_context import RoundContext
from .run_m_step import out_of_sight_since, store


def load_pallets(context: RoundContext) -> Changes:
    """Leave each case's pallet in the context's tags, and each pallet's path, as its whole load shows it."""
    tags, start = context.tags, context.read_model.start
    pallets = tags.alive & (tags.kind == PALLET) & (tags.fixed_at == NONE)
    if not pallets.any():
        return no_changes()
    # Among tagged cases a made-up container is one whose tag has not been read yet, and will have rows when it has.
    cases = context.containers() & ~tags.untagged
    cases = cases if cases.any() else tags.untagged & (context.sizes() > 0)
    moved = np.append(last_move(context.paths) >= start, False)
    due = moved[:-1] | moved[tags.container] | tags.waiting | (~tags.examined & (tags.last_read >= start))
    objects = np.flatnonzero(cases & due & (tags.fixed_at == NONE) & ~is_phantom(tags))
    if not len(objects):
        return no_changes()

    loaded = np.flatnonzero(context.mask(tags.container[objects]) & pallets)
    _estimate(context, loaded, solo(loaded))
    observations, rest, found = _observations(context, objects), objects, []
    while len(rest):
        found.append(changes := store(context, rest, _assign(context, rest, observations, pallets)))
        rest = changes.objects[changes.time > changes.start]

    loaded = np.flatnonzero(context.mask(tags.container[objects]) & pallets)
    aboard = (tags.joined <= context.span.start) & (tags.kind == CASE) & ~tags.waiting
    sizes = np.bincount(tags.container[aboard] + 1, minlength=len(aboard) + 1)[tags.container + 1]
    aboard &= sizes >= context.read_model.tuning.least_group
    _estimate(context, loaded, _loads(context, loaded, np.where(aboard, tags.container, NONE)))
    return joined(*found)


def _assign(context: RoundContext, cases: np.ndarray, observations: Observations, pallets: np.ndarray) -> Assignments:
    """The M-step with the paths of the pallets' own tags, and again if some tags seem to have been missed."""
    assignments = _m_step(context, cases, observations, pallets, cases[:0])
    if len(carried := _carry(context, cases, assignments)):
        assignments = _m_step(context, cases, observations, pallets, carried)
        # Cases that have each gone their own way do not carry their pallet.
        if len(dropped := np.intersect1d(carried, _deserted(context, cases, assignments, 1 / 4)[0])):
            _estimate(context, dropped, solo(dropped))
            assignments = _m_step(context, cases, observations, pallets, np.setdiff1d(carried, dropped))
    return assignments


def _m_step(
    context: RoundContext, cases: np.ndarray, observations: Observations, pallets: np.ndarray, carried: np.ndarray
) -> Assignments:
    """A pallet that is only `carried` by its load, unheard, gets no further cases."""
    tags, read_model = context.tags, context.read_model
    containers, no = tags.container[cases].astype(np.int64), np.zeros(len(cases), np.bool_)
    batch = ObjectBatch(
        objects=cases,
        start=np.maximum(tags.joined[cases], read_model.start),
        joined=tags.joined[cases],
        container=containers,
        container_path=containers,
        own_path=cases,
        was_in=tags.container[cases],
        established=tags.shared_stays[cases] >= ESTABLISHED_STAYS,
        travelled=no,
        out_of_sight_since=out_of_sight_since(tags, cases),
        hold_changes=no,
    )
    # Cases rest off their pallets and travel on them, so those at rest say nothing of the share that arrives loose.
    priors = priors_for(context, CASE, read_model.tuning.loose_share, pallets)
    stays = context.stays_of(pallets & ~(context.mask(carried) & context.mask(tags.container)))
    paths = align_stays(context, np.append(cases, np.flatnonzero(pallets)), np.zeros(len(pallets), np.bool_))
    assignments = assign_containers(batch, observations, paths, stays, tags, priors, read_model)
    allow_for_unheard_containers(context, cases, take(context.paths, cases), assignments, priors)
    return assignments


def _deserted(
    context: RoundContext, cases: np.ndarray, assignments: Assignments, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pallets that over this share of their cases seem to leave for no good reason, and each case's old pallet.

    To turn up with a pallet that had no load is a good reason, since else its tag would be there for none.
    """
    tags, count = context.tags, len(context.tags.alive)
    old, new = (
        np.where(assignments.changed_at != NEVER, assignments.old_container, tags.container[cases]),
        assignments.container,
    )
    on_pallet = np.where(tags.kind == CASE, tags.container, NONE)
    on_pallet[cases] = old
    sizes, leaves = np.bincount(on_pallet[on_pallet != NONE], minlength=count), (old != NONE) & (old != new)
    # What came onto a pallet in the recent history may be the rest of this very load.
    settled = (on_pallet != NONE) & (np.maximum(tags.joined, tags.first_read) < context.read_model.start)
    settled[cases[leaves]] = False
    staying = np.append(np.bincount(on_pallet[settled], minlength=count), 1)
    leavers = np.bincount(old[leaves & (staying[new] > 0)], minlength=count)
    return np.flatnonzero((leavers > share * sizes) & (sizes >= context.read_model.tuning.least_group)), on_pallet


def _carry(context: RoundContext, cases: np.ndarray, assignments: Assignments) -> np.ndarray:
    """Give deserted pallets the paths of their loads, unless their own tags are read elsewhere, and return them."""
    pallets, on_pallet = _deserted(context, cases, assignments, 1 / 2)
    if not len(pallets):
        return pallets
    loads, starts = _loads(context, pallets, on_pallet), np.full(len(pallets), context.read_model.start)
    together = context.estimate(loads, starts, pallets, context.reads_of(loads.members))
    astray = is_astray(context.misfit_of(pallets, replace(context.paths, pallets, together)), 2 * ASTRAY_READS - 1)
    carried = np.flatnonzero(~astray[pallets])
    context.set_paths(pallets[carried], take(together, carried))
    return pallets[carried]


def _loads(context: RoundContext, pallets: np.ndarray, on_pallet: np.ndarray) -> TagSets:
    """Each pallet's own tag, and all the tags of the cases that `on_pallet` gives to it."""
    tags, set_of = context.tags, np.full(len(on_pallet) + 1, NONE)
    set_of[pallets] = np.arange(len(pallets))
    tag_set = np.where(tags.kind == PALLET, set_of[:-1], set_of[on_pallet[carriers_of(tags)]])
    return TagSets(*group_by(np.where(tags.untagged, NONE, tag_set), len(pallets)))


def _estimate(context: RoundContext, pallets: np.ndarray, tag_sets: TagSets) -> None:
    starts = np.full(len(pallets), context.read_model.start)
    context.set_paths(pallets, context.estimate(tag_sets, starts, pallets, context.reads_of(tag_sets.members)))
    context.strength[pallets] = context.strength_of(tag_sets)


def _observations(context: RoundContext, cases: np.ndarray) -> Observations:
    """What was observed of these cases and their contents, as if each were one tag."""
    tags, count = context.tags, len(context.tags.alive)
    tag_sets = context.tag_sets(cases, context.read_model.start)
    case_of, sizes = np.full(count, NONE), np.zeros(count, np.int64)
    case_of[tag_sets.members], sizes[cases] = cases[owners(tag_sets.offsets)], np.diff(tag_sets.offsets)
    members = tag_sets.members[np.argsort(tags.read_count[tag_sets.members], kind="stable")]
    best_read, last_read = np.arange(count), tags.last_read.copy()
    best_read[case_of[members]] = members
    np.maximum.at(last_read, case_of[members], tags.last_read[members])
    reads = context.reads_of(best_read[cases])
    reads = Reads(*take_lists(reads.offsets, reads.packed, np.where(sizes > 0, best_read, NONE)))
    sightings = _pooled(context, case_of, sizes)
    return Observations(
        reads, sightings, context.gains[best_read], context.silence[best_read], last_read, tags.stay_reads[best_read]
    )


def _pooled(context: RoundContext, case_of: np.ndarray, sizes: np.ndarray) -> Sightings:
    """One sighting for each case and pass. A case of several tags has only those of the passes in its path."""
    offsets, rows, passes = context.sightings
    case = case_of[owners(offsets)]
    rows, case = rows[case != NONE], case[case != NONE]
    _, first, pool = np.unique(case * len(passes) + rows["nearest"], return_index=True, return_inverse=True)
    pooled, case, precision = rows[first], case[first], rows["error"] ** -2.0
    offsets_s = np.bincount(pool, precision * (rows["time"] - pooled["time"][pool])) / np.bincount(pool, precision)
    pooled["time"] += offsets_s
    pooled["evidence"] = np.minimum(np.bincount(pool, rows["evidence"]), context.read_model.tuning.full_sighting)
    paths = take(context.paths, case)
    made = np.bincount(owners_of(paths), paths.passed == passes["code"][pooled["nearest"]][owners_of(paths)], len(case))
    kept = (made > 0) | (sizes[case] == 1)
    return Sightings(np.searchsorted(case[kept], np.arange(len(offsets))), pooled[kept], passes)
