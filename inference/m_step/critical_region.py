"""History truncation (4.1): what is kept of an object's evidence.

Reads that leave the recent history are collapsed into the weights' `memory` (4.1). Once one candidate is far ahead,
the reads that settled it were the object's critical region: its weights are kept whole, and it is not examined again
until its reads stop fitting its container.
"""

import numpy as np

from ..data.tags import NEVER, RIVALS
from ..model.likelihood import Counter
from ..model.read_model import ReadModel
from ..native.jit import routine
from ..tables import CERTAIN
from .assignments import Assignments
from .changepoints import Sequences
from .hypotheses import Hypotheses, Subject, weigh


@routine
def collapse_into_memory(
    subject: Subject,
    count: int,
    chosen: int,
    last: int,
    before: int,
    read_model: ReadModel,
    counter: Counter,
    sequences: Sequences,
) -> None:
    """Move into `memory` the evidence that the next round will not see: all of it if the object is settled.

    The weights are those at the cut `last` of the `sequences`, and the next round's history starts at `before`.
    """
    if before == NEVER:
        return
    hypotheses, cut, end = subject.hypotheses, sequences.cut, sequences.cut[last]
    weights, doubt, settled = hypotheses.weight, read_model.tuning.doubt, True
    for which in range(count):
        settled &= which == chosen or weights[which] < weights[chosen] - doubt
    for which in range(count if settled or cut[0] < before else 0):
        weight = weights[which]
        if not settled:
            if cut[sequences.since[last, which]] > before:
                weight, step = -np.inf, 0
                while cut[step] <= before:
                    later = weigh(subject, which, cut[step], end, read_model, counter)
                    weight, step = max(weight, sequences.entering[step, which] + later), step + 1
            weight -= weigh(subject, which, min(before, end), end, read_model, counter)
        hypotheses.memory[which] = weight - hypotheses.prior[which]
    # A hypothesis that is out of the running is no reason to look at these reads again, so it must stay out.
    best = hypotheses.memory[chosen] + hypotheses.prior[chosen]
    for which in range(count if sequences.since[last, chosen] == 0 else 0):
        if weights[which] < weights[chosen] - doubt:
            behind = best + weights[which] - weights[chosen] - hypotheses.prior[which]
            hypotheses.memory[which] = min(hypotheses.memory[which], behind)


@routine
def keep_best_candidates(hypotheses: Hypotheses, count: int, chosen: int, assignments: Assignments, i: int) -> None:
    weight, memory = hypotheses.weight, hypotheses.memory
    top_weight, top_memory = weight[chosen], -np.inf
    for which in range(count):
        top_memory = max(top_memory, memory[which])
    assignments.weights[i, RIVALS] = min(max(weight[0] - top_weight, -CERTAIN), 0)
    assignments.memory[i, RIVALS] = max(memory[0] - top_memory, -CERTAIN)
    others = -float(CERTAIN)
    for rank in range(count - 1):
        which = chosen
        if rank or not chosen:
            which = 1
            for other in range(1, count):
                if weight[other] > weight[which]:
                    which = other
        remembered = max(memory[which] - top_memory, -CERTAIN)
        if rank < RIVALS:
            assignments.rivals[i, rank], assignments.memory[i, rank] = hypotheses.container[which], remembered
            assignments.weights[i, rank] = min(max(weight[which] - top_weight, -CERTAIN), 0)
        elif weight[which] > top_weight - CERTAIN / 2:
            others = max(others, remembered)
        weight[which] = -np.inf
    assignments.others_memory[i] = others
