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
from .hypotheses import Hypotheses, Subject, weigh


@routine
def collapse_into_memory(
    subject: Subject,
    count: int,
    chosen: int,
    settled: bool,
    start: int,
    end: int,
    before: int,
    read_model: ReadModel,
    counter: Counter,
) -> None:
    """Move into `memory` the evidence that the next round will not see: all of it if the object is settled."""
    if before == NEVER:
        return
    hypotheses = subject.hypotheses
    for which in range(count):
        settled &= which == chosen or hypotheses.weight[which] < hypotheses.weight[chosen] - read_model.tuning.doubt
    for which in range(count if settled or start < before else 0):
        hypotheses.memory[which] = hypotheses.weight[which] - hypotheses.prior[which]
        if not settled:
            hypotheses.memory[which] -= weigh(subject, which, min(before, end), end, read_model, counter)


@routine
def keep_best_candidates(hypotheses: Hypotheses, count: int, chosen: int, assignments: Assignments, i: int) -> None:
    weight, memory = hypotheses.weight, hypotheses.memory
    top_weight, top_memory = weight[chosen], -np.inf
    for which in range(count):
        top_memory = max(top_memory, memory[which])
    assignments.weights[i, RIVALS] = min(max(weight[0] - top_weight, -CERTAIN), 0)
    assignments.memory[i, RIVALS] = max(memory[0] - top_memory, -CERTAIN)
    # A container that has not been seen yet may have been wherever the object was.
    others = assignments.memory[i, RIVALS]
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
