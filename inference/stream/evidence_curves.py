"""The evidence around each change, for the report."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from ..data.paths import concatenate
from ..data.tags import NONE
from ..em.changes import Changes
from ..em.round_context import RoundContext
from ..m_step.hypotheses import Subject, new_hypotheses, weigh
from ..model.likelihood import Counter, new_counter
from ..model.observations import observed_of
from ..model.read_counts import solo
from ..model.read_model import ReadModel
from ..native.jit import kernel
from ..tables import EVIDENCE, NOTHING
from .output_rows import in_order, times

_EVIDENCE_POINTS, _EVIDENCE_RIVALS = 24, 3


def evidence_table(context: RoundContext, changes: Changes) -> pa.Table:
    """The cumulative evidence around each change, as in the paper's Figure 4."""
    tags, read_model, objects = context.tags, context.read_model, changes.objects
    if not len(objects):
        return NOTHING.evidence
    reads, counter, hypotheses = context.reads_of(objects), new_counter(read_model), new_hypotheses()
    own = context.estimate(solo(objects), changes.start, changes.old_container, reads)
    paths, parts = concatenate(context.paths, own), []
    for i, (tag, start) in enumerate(zip(objects.tolist(), changes.start.tolist(), strict=True)):
        listed = dict.fromkeys([NONE, changes.old_container[i], *tags.rivals[tag, :_EVIDENCE_RIVALS]])
        candidates = np.array(list(listed), np.int64)
        hypotheses.container[: len(candidates)] = candidates
        hypotheses.path[: len(candidates)] = np.append(len(tags.alive) + i, candidates[1:])
        subject = Subject(
            observed_of(context.observations(reads), tag, start, read_model.end), hypotheses, paths, 0.0, i
        )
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
