"""What is believed of an object's container before its reads are weighed, as learned from the site's other objects."""

import numpy as np

from ..data.paths import Paths, last_location, owners_of
from ..data.tags import NEVER, NONE, RIVALS
from ..kinds import ITEM
from ..m_step.assignments import Assignments, Priors
from ..tuning import ESTABLISHED_STAYS
from .round_context import RoundContext


def priors_for(context: RoundContext, kind: int, share: float, containers: np.ndarray) -> Priors:
    """For objects of this kind, of which this share is loose, and the containers that the mask marks."""
    settings, tuning, untagged = context.state.settings, context.read_model.tuning, context.tags.untagged
    loose_cost, prior = float(np.log((1 - share) / share)), np.where(containers, 0.0, -np.inf)
    # A made-up container is no likelier than none. Of two with one path, the larger takes the other's members.
    made_up = np.flatnonzero(containers & untagged)
    sizes = context.sizes()[made_up] if len(made_up) else made_up
    cost = np.clip(loose_cost, 0, tuning.untagged_cost) + np.maximum(
        tuning.untagged_cost - np.log(sizes + 1), tuning.least_untagged_cost
    )
    prior[made_up] = np.where(sizes < tuning.least_group, -np.inf, -cost)
    return Priors(
        loose_cost=loose_cost,
        join_cost=max(tuning.join_cost - 2 * loose_cost, -tuning.most_loose_arrival_cost),
        repack_s=float(tuning.repack_s if kind == ITEM else 0),
        threshold=float(settings.change_threshold or 0),
        collapse_before=context.read_model.start + settings.round_s if settings.history == "critical-region" else NEVER,
        container_prior=prior,
    )


def loose_share(context: RoundContext, objects: np.ndarray, assignments: Assignments) -> float:
    """The expected share of the items at readers that are in no container. `objects` have these newer assignments."""
    tags, tuning = context.tags, context.read_model.tuning
    known = tags.examined & (tags.kind == ITEM)
    known[objects] = False
    counted = np.flatnonzero(known & (tags.shown_location != NONE))
    here = last_location(context.paths)[np.where(assignments.container == NONE, objects, assignments.container)] != NONE
    loose, count = 0.0, len(counted) + here.sum()
    changing = (tags.joined[objects] != NEVER) | (assignments.changed_at != NEVER)
    for beliefs, rows, changed in ((tags, counted, tags.joined != NEVER), (assignments, here, changing)):
        is_loose, confidence = beliefs.container[rows] == NONE, beliefs.confidence[rows]
        chance = np.where(is_loose, 1, confidence * np.exp(beliefs.weights[rows, RIVALS]))
        # Whether an item was put into a case or beside it is guessed from this very share, and is no evidence for it.
        loose += np.where(changed[rows], is_loose & (confidence >= tuning.sure), chance).sum()
    # One is left out, so that at a small site an item that seems loose does not vouch for itself.
    share = (max(loose - 1, 0) + tuning.loose_share_weight * tuning.loose_share) / (count + tuning.loose_share_weight)
    return float(np.clip(share, *tuning.loose_share_limits))


def allow_for_unheard_containers(
    context: RoundContext, objects: np.ndarray, own: Paths, assignments: Assignments, priors: Priors
) -> None:
    """Lower the confidence of loose objects that may be in a container whose tag has not been heard.

    One that has not moved yet has only the prior to go by. One that passed in a crowd of others may be in anything.
    """
    tuning, loose, owners = context.read_model.tuning, assignments.container == NONE, owners_of(own)
    at_gate = context.state.site_index.gates[own.location] & (own.passed > 0)
    stays = np.bincount(owners, own.location != NONE, len(objects)) + np.bincount(owners, at_gate, len(objects))
    unmoved = np.maximum(stays, context.tags.shared_stays[objects]) < ESTABLISHED_STAYS
    assignments.confidence[loose & unmoved] /= 1 + tuning.unheard_container * np.exp(min(priors.loose_cost, 1))
    last_pass, moves = np.zeros(len(objects), np.int64), own.start > context.read_model.began + tuning.opening_s
    np.maximum.at(last_pass, owners[at_gate | moves], own.passed[at_gate | moves])
    passing = np.flatnonzero(loose & (last_pass > 0))
    _, crowd, sizes = np.unique(last_pass[passing], return_inverse=True, return_counts=True)
    assignments.confidence[passing[sizes[crowd] >= tuning.least_group]] /= 2
