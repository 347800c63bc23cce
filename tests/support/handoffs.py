"""Handoffs for tests: small ones row by row, and seeded random ones."""

import pyarrow as pa

from rfinfer.inference.handoff import MATCHES, Handoff
from rfinfer.inference.tables import DEPARTURES

START_MS = 1_772_409_600_000


def departures(*rows):
    """Rows of (seconds, tag, {candidate: weight})."""
    return pa.Table.from_pylist(
        [
            {
                "time": START_MS + round(seconds * 1000),
                "tag_id": tag_id,
                "candidates": list(weights),
                "weights": list(weights.values()),
                "through_exit": seconds % 7 != 1,
            }
            for seconds, tag_id, weights in rows
        ],
        DEPARTURES,
    )


def matches(*rows):
    """Rows of (seconds, tag, query, state)."""
    timed = [(START_MS + round(seconds * 1000), *rest) for seconds, *rest in rows]
    return pa.Table.from_pylist([dict(zip(MATCHES.names, row, strict=True)) for row in timed], MATCHES)


def content(handoff):
    """The rows of a `Handoff` or a `Received`, in no order."""
    return [sorted(map(repr, table.to_pylist())) for table in (handoff.departures, handoff.matches)]


def random_epc(rng):
    return rng.randbytes(12).hex().upper()


def random_serial(rng):
    return f"{0x3034257BF7194E4000000000 + rng.getrandbits(38):024X}"


def any_id(rng):
    odd = ["box 7", "näme'\"\n;", "0012", "abcdef0123456789abcdef01", "箱", "untagged-1f", "A" * 300, "\0"]
    return rng.choice(
        [random_epc(rng), random_serial(rng), rng.randbytes(26).hex().upper(), random_epc(rng) + "\n", rng.choice(odd)]
    )


def random_handoff(rng, objects=30):
    containers = ["", *(any_id(rng) for _ in range(6))]
    base = rng.randbytes(rng.randrange(200))
    left, open_matches = [], []
    for tag_id in dict.fromkeys([*containers[1:3], *(any_id(rng) for _ in range(objects))]):
        seconds = rng.choice([0, rng.randrange(10**6), rng.randrange(10**6) / 8])
        names = rng.sample(containers, rng.randrange(5))
        weights = sorted([0, *(-rng.randrange(30) for _ in names)], reverse=True)
        left.append((seconds, tag_id, dict(zip(names, weights, strict=False))))
        for query in rng.sample(["out_of_freezer", "a user's", "é"], rng.randrange(3)):
            state = rng.choice([base, base[rng.randrange(50) :], rng.randbytes(9) + base, b""]) + b"."
            open_matches.append((seconds, tag_id, query, state))
    return Handoff(any_id(rng), departures(*left), matches(*open_matches), rng.choice(["", "dc-2"]))


def pallets(rng, count, new_id, doubts=0):
    """Pallets of 5 cases of 20 items that leave a minute apart. Each item has `doubts` other cases as candidates."""
    rows = []
    for minute in range(count):
        pallet, cases = new_id(rng), [new_id(rng) for _ in range(5)]
        rows.append((60 * minute, pallet, {"": 0}))
        for case in cases:
            rows.append((60 * minute + rng.randrange(3), case, {pallet: 0}))
            for _ in range(20):
                others = rng.sample([other for other in cases if other != case], doubts)
                weights = sorted((-rng.randrange(30) for _ in others), reverse=True)
                candidates = {case: 0, **dict(zip(others, weights, strict=True))}
                rows.append((60 * minute + rng.randrange(3), new_id(rng), candidates))
    return departures(*rows)
