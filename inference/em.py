"""RFINFER's loop (Algorithm 1) over the objects and containers that this round's reads can say something new about."""

from typing import NamedTuple

import numpy as np

from . import untagged
from .changepoints import sampled_threshold
from .compiled import kernel
from .convoys import align_convoys
from .kinds import CASE, ITEM
from .maximization import Docket, Rules, examine, new_verdicts
from .paths import Paths, concatenate, last_location, last_move, owners_of, same_from, take
from .rates import NO_SURVEY
from .scene import Scene
from .screening import find_misfits, heard_in_two_places, may_be_resolved
from .seeding import could_hold
from .sensing import group_by
from .survey import survey
from .tags import NEVER, NONE, carriers_of, forget_beliefs, is_phantom
from .tally import Crews, solo

_SMALL_CONTAINER = 3
"""With up to this many items, one of them can drag the container's path along and so confirm itself."""
_LARGE_CASE = 50
_SURE = 0.9
_ASTRAY_READS, _ASTRAY_SHARE = 3, 0.2
_SETTLING_READS = 12
_WHOLE_SHARE = 0.8
_RESURVEY_S = 6 * 3600
_SURVEYS, _SURVEY_SAMPLE, _KNOWN_RATES_WEIGHT = 3, 32, 1000


class Changes(NamedTuple):
    """Objects that changed container in or before the round's span."""

    objects: np.ndarray
    time: np.ndarray
    old_container: np.ndarray
    old_confidence: np.ndarray
    start: np.ndarray
    """Of the reads in which the change was found."""


class Solver:
    """One round's EM. It leaves its result in the scene's tags and paths."""

    def __init__(self, scene: Scene, backdated: np.ndarray) -> None:
        """`backdated` are tags that the round brought old news of: late reads, or a handoff."""
        self._scene, self._backdated = scene, backdated
        self._survey = NO_SURVEY
        self._objects = np.zeros(0, np.int64)
        self._verdicts = new_verdicts(0)
        self._was_in = np.zeros(0, np.int32)
        self._strayed = self._regrouped = np.zeros(0, np.int64)

    def run(self) -> Changes:
        scene = self._scene
        unsettled, restless, distrusted = self._screen()
        # New items are about to be surveyed with their cases, if there are cases.
        new = (scene.tags.kind[restless] == ITEM) & ~scene.tags.examined[restless]
        skipped = new & (np.count_nonzero(scene.tags.kind[restless] == CASE) * _LARGE_CASE >= new.sum())
        self._learn_rates(restless[~skipped], distrusted)
        self._estimate(unsettled, distrusted)
        rows = np.arange(len(self._objects))
        for iteration in range(scene.sensing.tuning.iterations):
            if not len(rows):
                break
            objects, before = self._objects[rows], scene.tags.container[self._objects[rows]]
            self._examine(rows, first=iteration == 0)
            self._regroup(iteration)
            switched = scene.tags.container[objects] != before
            unsettled = self._carriers(
                before[switched],
                carriers_of(scene.tags)[objects[switched | (self._verdicts.changed_at[rows] != NEVER)]],
                self._regrouped,
                unsettled if iteration == 0 else unsettled[:0],
            )
            leaving = self._leaving()
            if iteration + 1 < _SURVEYS and (len(unsettled) or skipped.any()):
                restless = self._carriers(restless, np.flatnonzero(self._worth_surveying(scene.mask(unsettled))))
                self._learn_rates(restless, leaving)
            moved = self._estimate(unsettled[scene.containers()[unsettled]], leaving)
            rows = self._affected(scene.mask(moved, self._regrouped))
        self._estimate(self._flag_doubles(), distrusted)
        recent_s = scene.state.settings.span_s
        scene.state.rates.learn(self._survey, min(1.0, scene.state.settings.round_s / recent_s))
        return self._conclude()

    def _screen(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Choose the objects to examine. Returns carriers to estimate anew, to survey, and members to leave out."""
        scene, tags, sensing, paths = self._scene, self._scene.tags, self._scene.sensing, self._scene.paths
        carriers, items = carriers_of(tags), tags.alive & (tags.kind == ITEM) & (tags.fixed_at == NONE)
        here = (last_location(paths) != NONE) | (last_move(paths) > sensing.start)
        wanted = np.flatnonzero(tags.alive & (here[carriers] | (tags.last_read >= scene.span.start)))
        misfit = find_misfits(
            wanted, carriers, scene.gains, tags.last_read, scene.live, scene.span.start, paths, sensing
        )

        self._strayed = np.flatnonzero(items & (misfit.strays > 0))
        astray = self._astray_cases(np.flatnonzero((tags.kind == CASE) & (misfit.strays > 0)))
        packed = items & (tags.container != NONE)
        open_ = packed & ((misfit.strays > 0) | (misfit.surprise > sensing.tuning.suspicion) | astray[carriers])
        open_ |= ~tags.examined | tags.waiting | scene.mask(self._backdated)
        if scene.state.settings.history != "critical-region":
            open_ |= tags.last_read >= sensing.start
        rest = wanted[~open_[wanted] & items[wanted]]
        open_[rest] = may_be_resolved(rest, carriers, tags, paths, sensing)

        moving = last_move(paths) > max(scene.span.start - 1, sensing.began)
        stirring = moving | (misfit.strays > 0) | (misfit.surprise > sensing.tuning.suspicion)
        unsure = packed & (tags.confidence < _SURE) & stirring[carriers] & ~tags.untagged[carriers]
        self._objects = np.flatnonzero((open_ | unsure) & items)
        self._verdicts, self._was_in = new_verdicts(len(self._objects)), tags.container[self._objects]
        distrusted = unsure | (packed & astray[carriers])
        # What another site says is in a case must not carry it along before this site's reads have had their say.
        distrusted |= packed & ~tags.examined & (tags.handoff_at != NEVER) & ~tags.untagged[carriers]
        strays = np.bincount(carriers, misfit.strays, len(carriers))
        reads = np.bincount(carriers, np.diff(scene.live.offsets), len(carriers))
        unexplained = strays >= np.maximum(2, sensing.tuning.least_overlap * reads)
        # Carriers that rest take turns, so that rates follow a reader that degrades.
        turns = max(1, _RESURVEY_S // scene.state.settings.round_s)
        in_turn = (np.arange(len(carriers)) + sensing.end // scene.state.settings.round_s) % turns == 0
        restless = (
            self._worth_surveying(last_move(paths) >= sensing.start) | unexplained | in_turn | (tags.fixed_at != NONE)
        )
        restless = self._carriers(np.flatnonzero(restless & (reads > 0)))
        backdated = carriers[self._backdated]
        unsettled = self._carriers(carriers[distrusted], backdated, restless[moving[restless] | unexplained[restless]])
        # A loose object's path is estimated when it is examined.
        return unsettled[~scene.mask(self._objects)[unsettled]], restless, distrusted

    def _worth_surveying(self, moved: np.ndarray) -> np.ndarray:
        """The carriers that moved to where rates are still unknown, and a sample of the others that moved."""
        scene, rates = self._scene, self._scene.state.rates
        known = np.append(rates.given().has_overlaps | (rates.weights() >= _KNOWN_RATES_WEIGHT), True)
        pioneers = np.bincount(owners_of(scene.paths), ~known[scene.paths.location]) > 0
        sample = np.flatnonzero(moved)
        return moved & (pioneers | scene.mask(sample[:: 1 + len(sample) // _SURVEY_SAMPLE]))

    def _astray_cases(self, cases: np.ndarray) -> np.ndarray:
        """Cases whose own tag is being read somewhere other than their items. A silent tag is not astray."""
        scene, tags, start = self._scene, self._scene.tags, self._scene.sensing.start
        own, reads = np.arange(len(tags.alive), dtype=np.int32), scene.reads_of(cases)
        misfit = find_misfits(cases, own, scene.gains, tags.last_read, reads, start, scene.paths, scene.sensing)
        often = (misfit.strays > _ASTRAY_READS) & (misfit.strays >= _ASTRAY_SHARE * misfit.since_stray)
        astray = (often | (misfit.last_strays >= _ASTRAY_READS)) & ~tags.doubled & (scene.sizes() > 0)
        # A tag that had hardly been read with those items never was their case's.
        mistaken = np.append(astray & (tags.read_count - misfit.since_stray < _SETTLING_READS), False)
        forget_beliefs(tags, np.flatnonzero((tags.kind == ITEM) & mistaken[tags.container]))
        return astray

    def _flag_doubles(self) -> np.ndarray:
        """Note the ids that two tags seem to share. This needs the rates, to tell it from readers that overlap."""
        scene = self._scene
        suspects = self._carriers(self._objects, np.flatnonzero(last_move(scene.paths) >= scene.span.start))
        suspects = np.flatnonzero(scene.mask(suspects, self._objects) & ~scene.tags.doubled)
        doubled = suspects[heard_in_two_places(suspects, scene.reads_of(suspects), scene.sensing)]
        scene.tags.doubled[doubled] = True
        for name in scene.state.registry.names(doubled[~scene.tags.visitor[doubled]]).to_pylist():
            scene.notices.append((scene.span.start, "two_places", name, "read by distant readers in turn"))
        return self._carriers(doubled)

    def _leaving(self) -> np.ndarray:
        return self._scene.mask(self._objects[self._verdicts.changed_at != NEVER])

    def _carriers(self, *slots: np.ndarray) -> np.ndarray:
        """Those of the slots that have a path of their own, sorted and once each."""
        tags = self._scene.tags
        marked = self._scene.mask(*slots) & tags.alive
        return np.flatnonzero(marked & ((tags.kind != ITEM) | (tags.container == NONE)))

    def _learn_rates(self, carriers: np.ndarray, without: np.ndarray) -> None:
        scene, rates = self._scene, self._scene.state.rates
        carriers = carriers[~scene.tags.doubled[carriers]]
        if not len(carriers):
            return
        crews = scene.crews(carriers, scene.sensing.start, without)
        reads = scene.reads_of(crews.members)
        self._survey = survey(crews, scene.tags, carriers, reads, rates.given(), scene.sensing)
        scene.sensing = scene.sensing._replace(
            hearers=rates.hearers(self._survey), concentration=rates.concentration(self._survey)
        )

    def _estimate(self, carriers: np.ndarray, without: np.ndarray) -> np.ndarray:
        """The E-step over the whole recent history. Returns the carriers whose paths it changed."""
        scene, start = self._scene, self._scene.sensing.start
        carriers = carriers[scene.tags.fixed_at[carriers] == NONE]
        if not len(carriers):
            return carriers
        crews = scene.crews(carriers, start, without)
        # A made-up container of objects that were all taken out of others knows nothing of the time before.
        carriers, crews = carriers[np.diff(crews.offsets) > 0], Crews(np.unique(crews.offsets), crews.members)
        paths, _ = scene.estimate(crews, np.full(len(carriers), start), carriers, scene.reads_of(crews.members))
        moved = carriers[_differ(scene.paths, carriers, paths, start)]
        scene.set_paths(carriers, paths)
        scene.strength[carriers] = scene.strength_of(crews)
        return moved

    def _examine(self, rows: np.ndarray, *, first: bool) -> None:
        """The M-step for some of the objects."""
        scene, tags, sensing = self._scene, self._scene.tags, self._scene.sensing
        objects, sizes, count = self._objects[rows], scene.sizes(), len(tags.alive)
        containers, starts = tags.container[objects].astype(np.int64), np.maximum(tags.joined[objects], sensing.start)
        small = np.flatnonzero((containers != NONE) & (sizes[containers] <= _SMALL_CONTAINER))
        others = self._others(containers[small], objects[small])
        reads = scene.reads_of(objects, others.members)

        was_in = self._was_in[rows]
        like = np.where(tags.first_read[objects] >= starts, NONE, np.where(was_in == NONE, objects, was_in))
        own, _ = scene.estimate(solo(objects), starts, like, reads)
        without, _ = scene.estimate(others, np.full(len(small), sensing.start), containers[small], reads)
        container_path = containers.copy()
        container_path[small] = count + len(objects) + np.arange(len(small))
        young, unsure = tags.first_read[objects] >= sensing.start, tags.confidence[objects] < _SURE
        packed = (was_in != NONE) & (containers != NONE) & tags.examined[objects] & ~(young & unsure)
        rough = first & (young | unsure)
        own_path = count + np.arange(len(objects))
        docket = Docket(objects, starts, scene.gains[objects], containers, container_path, own_path, packed, rough)
        paths = concatenate(concatenate(align_convoys(scene), own), without)
        strength = np.concatenate([scene.strength, np.zeros(len(objects)), scene.strength_of(others)])
        rules = self._rules(sizes, strength)
        verdicts = examine(docket, reads, paths, scene.stays_of(rules.container_prior > -np.inf), tags, rules, sensing)

        phantom = is_phantom(tags)[objects]
        verdicts.container[phantom], verdicts.changed_at[phantom], verdicts.confidence[phantom] = NONE, NEVER, 1
        for whole, part in zip(self._verdicts, verdicts, strict=True):
            whole[rows] = part
        changed = verdicts.changed_at != NEVER
        tags.container[objects] = np.where(changed, verdicts.old_container, verdicts.container)
        loose = np.flatnonzero((tags.container[objects] == NONE) | (verdicts.container == NONE))
        scene.set_paths(objects[loose], take(own, loose))

    def _others(self, containers: np.ndarray, objects: np.ndarray) -> Crews:
        """For each object, its container's crew without it."""
        distinct, which = np.unique(containers, return_inverse=True)
        crews = self._scene.crews(
            distinct, self._scene.sensing.start, self._leaving() | self._scene.mask(self._strayed)
        )
        lengths = np.diff(crews.offsets)[which]
        owner = np.repeat(np.arange(len(objects)), lengths)
        members = crews.members[
            np.repeat(crews.offsets[which] - np.cumsum(lengths) + lengths, lengths) + np.arange(len(owner))
        ]
        offsets, kept = group_by(np.where(members != objects[owner], owner, NONE), len(objects))
        return Crews(offsets, members[kept])

    def _rules(self, sizes: np.ndarray, strength: np.ndarray) -> Rules:
        scene, sensing, settings = self._scene, self._scene.sensing, self._scene.state.settings
        tuning, hearers = sensing.tuning, sensing.hearers
        # Of two made-up containers with one path, the larger takes the other's members.
        made_up = np.where(
            sizes >= tuning.least_group, np.minimum(np.log(sizes + 1) - tuning.untagged_cost, -0.5), -np.inf
        )
        prior = np.where(scene.tags.untagged, made_up, np.where(scene.containers(), 0.0, -np.inf))
        own = sensing.home[hearers.reader] == np.repeat(np.arange(len(hearers.offsets) - 1), np.diff(hearers.offsets))
        overlap = hearers.rate[~own].sum() / (2 * own.sum())
        threshold = settings.change_threshold or sampled_threshold(
            hearers.rate[own].mean(), min(overlap, 0.9), sensing.concentration, tuning
        )
        collapses = settings.history == "critical-region"
        return Rules(float(threshold), sensing.start + settings.round_s if collapses else NEVER, prior, strength)

    def _regroup(self, iteration: int) -> None:
        """The moves that the M-step cannot make one object at a time. Notes the containers in `_regrouped`."""
        scene, objects, verdicts = self._scene, self._objects, self._verdicts
        tags, last = scene.tags, iteration + 1 == scene.sensing.tuning.iterations
        young = (tags.first_read[objects] >= scene.sensing.start) & (tags.handoff_at[objects] == NEVER)
        touched = [np.zeros(0, np.int64)]
        if not last:
            touched.append(self._take_back(young & (verdicts.changed_at != NEVER) & (verdicts.old_container != NONE)))
            free = (tags.container[objects] == NONE) & (verdicts.changed_at == NEVER) & ~is_phantom(tags)[objects]
            touched.append(untagged.form(scene, objects[free]))
            made_up, cases = untagged.identify(scene)
            scene.set_paths(cases, take(scene.paths, made_up))
            touched += [self._rename(made_up, cases), self._rename(*untagged.duplicates(scene))]
        self._regrouped = self._carriers(*touched)

    def _take_back(self, leaving: np.ndarray) -> np.ndarray:
        """Undo the changes of new items that leave in a crowd for a container that may have had them all along.

        Its tag was not read at first, so they were given to one that was near. Returns the containers concerned.
        """
        scene, tags, verdicts = self._scene, self._scene.tags, self._verdicts
        rows = np.flatnonzero(leaving)
        old, new, objects = verdicts.old_container[rows], verdicts.container[rows], self._objects[rows]
        if len(rows) < scene.sensing.tuning.least_group:
            return rows[:0]
        possible = could_hold(new, objects, scene.reads_of(objects), scene.paths, scene.sensing)
        # What was surely in a case and leaves it empty has been unpacked.
        emptied = np.bincount(old)[old] >= _WHOLE_SHARE * scene.sizes()[old]
        possible &= ~(emptied & (verdicts.old_confidence[rows] >= _SURE) & (tags.read_count[old] >= _SETTLING_READS))
        # Items that seem to be loose make a crowd if they end up in one place.
        destination = np.where(new == NONE, len(tags.alive) + last_location(scene.paths)[objects], new)
        possible &= (new != NONE) | (tags.last_read[objects] > verdicts.changed_at[rows])
        crowd = possible & (np.bincount(destination, possible)[destination] >= scene.sensing.tuning.least_group)
        forget_beliefs(tags, objects[crowd])
        tags.container[objects[crowd]], verdicts.changed_at[rows[crowd]], verdicts.held[rows[crowd]] = (
            new[crowd],
            NEVER,
            True,
        )
        return np.append(old[crowd], new[crowd])

    def _rename(self, made_up: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Give made-up containers' members and places among the rivals to other containers, and return those."""
        tags = self._scene.tags
        if len(cases):
            new_name = np.append(np.arange(len(tags.alive)), NONE)
            new_name[made_up] = cases
            for slots in (tags.container, tags.rivals, self._verdicts.container, self._verdicts.rivals, self._was_in):
                slots[:] = new_name[slots]
        return cases

    def _affected(self, changed: np.ndarray) -> np.ndarray:
        """The objects whose weights may differ now that these carriers' paths have (A.3, memoization)."""
        if not changed.any():
            return np.flatnonzero(self._verdicts.held)
        changed, containers = np.append(changed, False), self._scene.tags.container[self._objects]
        close = self._verdicts.weights > -2 * self._scene.sensing.tuning.doubt
        rival_changed = (changed[self._verdicts.rivals] & close).any(axis=1)
        return np.flatnonzero(changed[containers] | rival_changed | (containers == NONE) | self._verdicts.held)

    def _conclude(self) -> Changes:
        """Store the verdicts. A change that is later than the span waits for the next round's reads."""
        tags, verdicts, objects = self._scene.tags, self._verdicts, self._objects
        waits = verdicts.changed_at >= self._scene.span.stop
        changed = (verdicts.changed_at != NEVER) & ~waits
        for name in ("container", "confidence", "rivals", "weights", "memory", "others_memory"):
            getattr(tags, name)[objects[~waits]] = getattr(verdicts, name)[~waits]
        tags.confidence[objects[waits]] = verdicts.old_confidence[waits]
        tags.examined[objects], tags.waiting[objects] = ~is_phantom(tags)[objects], waits
        start = np.maximum(tags.joined[objects[changed]], self._scene.sensing.start)
        tags.joined[objects[changed]] = verdicts.changed_at[changed]
        old = verdicts.old_container[changed], verdicts.old_confidence[changed]
        return Changes(objects[changed], verdicts.changed_at[changed], *old, start)


@kernel
def _differ(paths: Paths, which: np.ndarray, new: Paths, start: int) -> np.ndarray:
    differ = np.zeros(len(which), np.bool_)
    for i in range(len(which)):
        differ[i] = not same_from(paths, which[i], new, i, start)
    return differ
