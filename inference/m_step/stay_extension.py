"""Allows for what a likeliest path leaves out: that a stay may have begun a little sooner and ended a little later.

A path from one tag starts at that tag's first read. An item that was read a second before is no stray. The chance that
the container was there already is the chance that all its tags were missed, and that is what the item pays.
"""

import numpy as np

from ..data.paths import Paths, stay_end
from ..data.reads import epoch_of, first_from, reader_of
from ..data.tags import NONE
from ..model.read_model import ReadModel, rate_of
from ..native.jit import inlined, routine


@routine
def copy_stretched(
    paths: Paths, path: int, strength: float, reads: np.ndarray, out: Paths, place: int, read_model: ReadModel
) -> float:
    """Make path `place` of `out` a copy that reaches to the nearby `reads`, and return the cost of that.

    `strength` is the sum of the gains of the tags that the path rests on.
    """
    first, last, copy = paths.offsets[path], paths.offsets[path + 1], out.offsets[place]
    out.offsets[place + 1] = copy + last - first
    strength, total = min(strength, read_model.tuning.independent_tags), 0.0
    for stay in range(first, last):
        boundary, location = paths.start[stay], paths.location[stay]
        out.start[copy], out.location[copy], out.passed[copy] = boundary, location, paths.passed[stay]
        polled = stay > first and not paths.passed[stay] and not paths.passed[stay - 1]
        if polled and boundary > read_model.start and NONE in (location, paths.location[stay - 1]):
            i, cost = first_from(reads, 0, len(reads), boundary), 0.0
            if location == NONE:
                location, step, limit = paths.location[stay - 1], 1, stay_end(paths, path, stay, read_model.end + 1) - 1
            else:
                i, step, limit = i - 1, -1, out.start[copy - 1]
            while 0 <= i < len(reads) and step * epoch_of(reads[i]) < step * limit:
                moved = epoch_of(reads[i]) + (step > 0)
                further = strength * _missed(location, min(boundary, moved), max(boundary, moved), read_model)
                if further > read_model.tuning.stretch_limit:
                    break
                if rate_of(read_model.hearers, reader_of(reads[i]), location):
                    out.start[copy], cost = moved, further
                i += step
            total += cost
        copy += 1
    return total


@inlined
def _missed(location: int, start: int, end: int, read_model: ReadModel) -> float:
    """The evidence against one tag having been at `location` and never read."""
    hearers, interrogated, total = read_model.hearers, read_model.interrogated, 0.0
    for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
        reader, rate = hearers.reader[pair], hearers.rate[pair]
        total += (interrogated[reader, end - read_model.start] - interrogated[reader, start - read_model.start]) * rate
    return total
