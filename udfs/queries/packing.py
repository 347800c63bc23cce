"""What an object is packed in, where its container is in doubt."""

from .held_objects import Held, HeldObjects

# Below this confidence an item may as well be in another case that was at its location.
SURE = 0.75


def note_doubt(objects: HeldObjects, held: Held, heartbeat: bool) -> None:
    """Note the cases that an item may be in. Those that come after the doubt's first heartbeat are none of them."""
    if held.kind != "item" or held.confidence >= SURE:
        held.candidates, held.is_gathering = (), True
    elif held.is_gathering or held.container not in held.candidates:
        here = objects.at[held.location] if held.location and held.is_gathering else ()
        cases = (other for other in here if objects.held[other].kind == "case")
        held.candidates = tuple(sorted({*held.candidates, held.container, *cases}))
        held.is_gathering &= not heartbeat


def packing(objects: HeldObjects, held: Held) -> tuple[tuple[str, ...], ...]:
    """The types around an object by the best guess, by every guess, and by some guess."""
    best = objects.types_from(held.container)
    if not held.candidates:
        return best, best, best
    # With no other case in sight, the doubt is whether it is in a case at all.
    others = held.candidates if len(held.candidates) > 1 else (*held.candidates, "")
    guesses = [set(objects.types_from(container)) for container in others]
    return best, tuple(sorted(set.intersection(*guesses))), tuple(sorted(set.union(*guesses)))


def packing_confidence(objects: HeldObjects, held: Held) -> float:
    """The rivals of a guess share what is left of its confidence, and those packed alike count for it."""
    rivals = [container for container in held.candidates if container != held.container]
    if not rivals:
        return held.confidence
    best = objects.types_from(held.container)
    alike = sum(objects.types_from(container) == best for container in rivals)
    return held.confidence + (1 - held.confidence) * alike / len(rivals)
