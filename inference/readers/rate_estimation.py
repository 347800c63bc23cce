"""Measures read rates where carriers rest, without looking at their inferred paths, which would confirm themselves.

A *spell* is a stretch in which one reader keeps hearing a carrier. The readers that hear it in between overlap with
that one, and the one that hears it best stands for where it is.
"""

from typing import NamedTuple

import numpy as np

from ..data.reads import Reads, reader_of, reads_between
from ..data.tags import NONE, Tags
from ..model.read_counts import MOST_READERS, ReadCounts, TagSets, count_reads, new_read_counts
from ..model.read_model import Hearers, ReadModel, rate_of
from ..native.jit import array_routine, kernel, routine
from ..tuning import DB_PER_RATE, GUESS_WEIGHT, LEAST_SHARE_OF_TAGS, NEXT_STOP_S, SPELL_BREAK_TRIALS, UNLISTED_RATE

_MOST_SPELLS = 12


class RateSample(NamedTuple):
    """Sums over spells. A row whose reader is NONE has the weight of its location."""

    location: np.ndarray
    reader: np.ndarray
    weighted_rate: np.ndarray
    excess_variance: float
    """Of the counts of a container's tags, over what coins of one bias would give."""
    possible_variance: float


class Given(NamedTuple):
    """The rates in site.toml, and the locations for which it gives overlaps."""

    hearers: Hearers
    has_overlaps: np.ndarray
    mobile: np.ndarray


class _Spell(NamedTuple):
    """Work space, by read counts row."""

    rate: np.ndarray
    rssi: np.ndarray
    tags_heard: np.ndarray
    last_tag: np.ndarray


def sample_rates(
    tag_sets: TagSets, tags: Tags, carriers: np.ndarray, reads: Reads, given: Given, read_model: ReadModel
) -> RateSample:
    fixed_at = tags.fixed_at[carriers].astype(np.int64)
    read_counts = new_read_counts(len(read_model.home), read_model.end - read_model.start)
    spell = _Spell(np.zeros(MOST_READERS), np.zeros(MOST_READERS), *np.zeros((2, MOST_READERS), np.int64))
    rows, excess, possible = _sample(tag_sets, fixed_at, reads, given, read_model, read_counts, spell)
    return RateSample(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2], excess, possible)


@kernel
def _sample(
    tag_sets: TagSets,
    fixed_at: np.ndarray,
    reads: Reads,
    given: Given,
    read_model: ReadModel,
    read_counts: ReadCounts,
    spell: _Spell,
) -> tuple[np.ndarray, float, float]:
    found = [(0.0, 0.0, 0.0) for _ in range(0)]
    excess, possible, home = 0.0, 0.0, read_model.home
    for tag_set in range(len(fixed_at)):
        members = tag_sets.members[tag_sets.offsets[tag_set] : tag_sets.offsets[tag_set + 1]]
        rows, _ = count_reads(read_counts, reads, members, read_model.start, read_model.antenna_gain)
        for _ in range(_MOST_SPELLS):
            main = _most_read(read_counts, rows)
            if not rows or read_counts.total[main] < 3:
                break
            interrogated = read_model.interrogated[read_counts.reader[main]]
            start, end = _densest_spell(read_counts.counts[main], interrogated, len(members))
            # A spell begins and ends with a read by definition, which for a lone tag says nothing of the rate.
            trim = 1 if len(members) == 1 else 0
            trials = interrogated[end] - interrogated[start] - 2 * trim
            # A mobile reader hears a tag from the stops before and after, which is never in between.
            reach = NEXT_STOP_S * given.mobile[read_counts.reader[main]]
            start, end = max(start - reach, 0), min(end + reach, len(interrogated) - 1)
            _count_tags(spell, read_counts, rows, reads, members, read_model.start + start, read_model.start + end)
            _take_rates(spell, read_counts, rows, main, len(members), start, end, trim, given.mobile, read_model)
            if trials < 2:
                continue
            weight, best = float(len(members) * trials), _best_row(spell, read_counts, rows, main, given, home)
            location = fixed_at[tag_set] if fixed_at[tag_set] != NONE else home[read_counts.reader[best]]
            found.append((float(location), float(NONE), weight))
            for row in range(rows):
                if spell.rate[row] <= 0:
                    continue
                found.append((float(location), float(read_counts.reader[row]), weight * spell.rate[row]))
                # Until something rests at that reader's own location, guess that it is heard from there as here.
                other = home[read_counts.reader[row]]
                if other != location and not given.has_overlaps[other]:
                    found.append((float(other), float(NONE), GUESS_WEIGHT * weight))
                    for hearer in range(rows):
                        rate = spell.rate[best if hearer == row else row if hearer == best else hearer]
                        if rate > 0:
                            found.append(
                                (float(other), float(read_counts.reader[hearer]), GUESS_WEIGHT * weight * rate)
                            )
            if len(members) >= 5 and trials >= 4:
                more = _variance(
                    reads, members, read_counts.reader[main], read_model.start + start, read_model.start + end, trials
                )
                excess, possible = excess + more[0], possible + more[1]
    table = np.empty((len(found), 3))
    for i in range(len(found)):
        table[i, 0], table[i, 1], table[i, 2] = found[i]
    return table, excess, possible


@routine
def _most_read(read_counts: ReadCounts, rows: int) -> int:
    """Of readers with as many reads, the one that hears best, so that their order does not decide."""
    main = 0
    for row in range(1, rows):
        lead = float(read_counts.total[row] - read_counts.total[main])
        for t in range(0 if lead else read_counts.strength.shape[1]):
            lead += read_counts.strength[row, t] * (read_counts.counts[row, t] > 0)
            lead -= read_counts.strength[main, t] * (read_counts.counts[main, t] > 0)
        main = row if lead > 0 else main
    return main


@routine
def _densest_spell(counts: np.ndarray, interrogated: np.ndarray, size: int) -> tuple[int, int]:
    best_start, best_end, most = 0, 0, 0.0
    start, end, total = 0, 0, 0.0
    for t in range(len(interrogated) - 1):
        if counts[t]:
            if not total or (interrogated[t] - interrogated[end]) * size > SPELL_BREAK_TRIALS:
                start, total = t, 0.0
            end, total = t + 1, total + counts[t]
            if total > most:
                best_start, best_end, most = start, end, total
    return best_start, best_end


@array_routine
def _count_tags(
    spell: _Spell, read_counts: ReadCounts, rows: int, reads: Reads, members: np.ndarray, start: int, end: int
) -> None:
    spell.tags_heard[:rows], spell.last_tag[:rows] = 0, NONE
    for tag in members:
        for read in reads_between(reads, tag, start, end):
            row = read_counts.row_of[reader_of(read)]
            if row != NONE and spell.last_tag[row] != tag:
                spell.last_tag[row] = tag
                spell.tags_heard[row] += 1


@routine
def _take_rates(
    spell: _Spell,
    read_counts: ReadCounts,
    rows: int,
    main: int,
    size: int,
    start: int,
    end: int,
    trim: int,
    mobile: np.ndarray,
    read_model: ReadModel,
) -> None:
    """Set each reader's rate in the spell, or 0 if it does not overlap, and take those reads out of the read counts."""
    for step in range(1, rows + 1):
        row = (main + step) % rows  # the main reader last, since the others are compared with it
        reader, counts = read_counts.reader[row], read_counts.counts[row]
        spell.rate[row], spell.rssi[row] = 0, 0
        if not spell.tags_heard[row]:
            continue
        least_tags = max(min(size, 2), LEAST_SHARE_OF_TAGS * size)
        total, measured, strength, main_heard, interleaved = 0.0, 0.0, 0.0, False, 0
        for t in range(start, end):
            main_heard |= total > 0 and read_counts.counts[main, t] > 0
            if counts[t]:
                interleaved, main_heard = interleaved + main_heard, False
                total += counts[t]
                measured, strength = measured + read_counts.measured[row, t], strength + read_counts.strength[row, t]
        same_place = read_model.home[reader] == read_model.home[read_counts.reader[main]]
        overlaps = interleaved >= 1 + trim or (mobile[reader] and mobile[read_counts.reader[main]])
        if same_place or (overlaps and spell.tags_heard[row] >= least_tags):
            trials, ends = (
                read_model.interrogated[reader, end] - read_model.interrogated[reader, start],
                2 * trim * (row == main),
            )
            spell.rate[row] = min((total - ends) / max(size * trials - ends, 1), 1.0)
            spell.rssi[row] = strength / max(measured, 1)
            read_counts.total[row] -= int(total)
            counts[start:end] = 0


@routine
def _best_row(spell: _Spell, read_counts: ReadCounts, rows: int, main: int, given: Given, home: np.ndarray) -> int:
    """The reader at whose location the tag set is: by the given rates if there are any, else by rate and signal."""
    best, best_score = main, -np.inf
    for row in range(rows):
        if spell.rate[row] <= 0:
            continue
        score = spell.rate[row]
        if given.has_overlaps[home[read_counts.reader[main]]]:
            score = 0.0
            for hearer in range(rows):
                rate = rate_of(given.hearers, read_counts.reader[hearer], home[read_counts.reader[row]])
                rate = min(max(rate, UNLISTED_RATE), 1 - UNLISTED_RATE)
                if spell.rate[hearer] > 0:
                    score += spell.rate[hearer] * np.log(rate) + (1 - spell.rate[hearer]) * np.log(1 - rate)
        if spell.rssi[row] and spell.rssi[main]:
            score = spell.rate[row] + (spell.rssi[row] - spell.rssi[main]) / DB_PER_RATE
        if score > best_score:
            best, best_score = row, score
    return best


@array_routine
def _variance(reads: Reads, members: np.ndarray, reader: int, start: int, end: int, trials: int) -> tuple[float, float]:
    """Moments of the members' counts. Those unread in the spell's second half may have left, and are skipped."""
    tags, total, squares = 0, 0.0, 0.0
    for tag in members:
        if len(reads_between(reads, tag, (start + end) // 2, end)):
            count = 0
            for read in reads_between(reads, tag, start, end):
                count += reader_of(read) == reader
            tags, total, squares = tags + 1, total + count, squares + count * count
    if tags < 2:
        return 0.0, 0.0
    rate = min(total / tags / trials, 1.0)
    binomial = (tags - 1) * trials * rate * (1 - rate)
    # Scaled so that a long spell counts for no more than a short one with as many tags.
    scale = trials * (trials - 1)
    return (squares - total * total / tags - binomial) / scale, binomial * (trials - 1) / scale
