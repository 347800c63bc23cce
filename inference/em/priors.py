"""What is believed of an object's container before its reads are weighed, as learned from the site's other objects."""

import numpy as np

from ..data.paths import Paths, owners_of
from ..data.tags import NEVER, NONE, RIVALS
from ..kinds import ITEM
from ..m_step.assignments import Assignments, Priors
from ..tuning import ESTABLISHED_STAYS
from .round_context import RoundContext


def priors_for(context: RoundContext, kind: int, containers: np.ndarray, strength: np.ndarray) -> Priors:
    """For objects of this kind, and the containers that the mask marks."""
    settings, tuning, untagged = context.state.settings, context.read_model.tuning, context.tags.untagged
    # Cases rest off their pallets and travel on them, so those at rest say nothing of those that arrive.
    share = _loose_share(context) if kind == ITEM else tuning.loose_share
    loose_cost, prior = float(np.log((1 - share) / share)), np.where(containers, 0.0, -np.inf)
    # A made-up container is no likelier than none. Of two with one path, the larger takes the other's members.
    made_up = np.flatnonzero(containers & untagged)
    sizes = context.sizes()[made_up] if len(made_up) else made_up
    cost = max(loose_cost, 0) + np.maximum(tuning.untagged_cost - np.log(sizes + 1), tuning.least_untagged_cost)
    prior[made_up] = np.where(sizes < tuning.least_group, -np.inf, -cost)
    return Priors(
        loose_cost=loose_cost,
        join_cost=max(tuning.join_cost - 2 * loose_cost, -tuning.most_loose_arrival_cost),
        repack_s=float(tuning.repack_s if kind == ITEM else 0),
        threshold=float(settings.change_threshold or 0),
        collapse_before=context.read_model.start + settings.round_s if settings.history == "critical-region" else NEVER,
        container_prior=prior,
        strength=strength,
    )


def _loose_share(context: RoundContext) -> float:
    """The expected share of items in no container, among those that have been examined and are at a reader."""
    tags, tuning = context.tags, context.read_model.tuning
    counted = np.flatnonzero(tags.examined & (tags.kind == ITEM) & (tags.shown_location != NONE))
    packed = tags.container[counted] != NONE
    loose = np.where(packed, tags.confidence[counted] * np.exp(tags.weights[counted, RIVALS]), 1).sum()
    share = (loose + tuning.loose_share_weight * tuning.loose_share) / (len(counted) + tuning.loose_share_weight)
    return float(np.clip(share, *tuning.loose_share_limits))


def allow_for_unheard_containers(
    context: RoundContext, objects: np.ndarray, own: Paths, assignments: Assignments, priors: Priors
) -> None:
    """Lower the confidence of loose objects that may be in a container whose tag has not been heard.

    One that has not moved yet has only the prior to go by. One that passed in a crowd of others may be in anything.
    """
    tuning, loose, owners = context.read_model.tuning, assignments.container == NONE, owners_of(own)
    stays = np.bincount(owners, own.location != NONE, len(objects)) + np.bincount(owners, own.passed > 0, len(objects))
    unmoved = np.maximum(stays, context.tags.shared_stays[objects]) < ESTABLISHED_STAYS
    assignments.confidence[loose & unmoved] /= 1 + tuning.unheard_container * np.exp(min(priors.loose_cost, 1))
    last_pass, at_gate = np.zeros(len(objects), np.int64), context.state.site_index.gates[own.location]
    np.maximum.at(last_pass, owners[at_gate], own.passed[at_gate])
    passing = np.flatnonzero(loose & (last_pass > 0))
    _, crowd, sizes = np.unique(last_pass[passing], return_inverse=True, return_counts=True)
    assignments.confidence[passing[sizes[crowd] >= tuning.least_group]] /= 2
