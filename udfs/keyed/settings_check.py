"""Which settings may change between a savepoint and the job that goes on from it."""

from ...errors import InputError
from ...inference.settings import Settings


def check_settings(saved: Settings, given: Settings) -> None:
    """Raise `InputError` if state that was built with `saved` cannot go on with `given`."""
    flags = {"round_s": "--round", "groups": "--groups", "history": "--history", "model": "--model"}
    flags |= {"lag_s": "--settle", "recent_s": "--recent", "window_s": "--window"}
    changed = [
        f"{flag} {getattr(saved, name)}, not {getattr(given, name)}"
        for name, flag in flags.items()
        if getattr(saved, name) != getattr(given, name)
    ]
    if changed:
        raise InputError(
            f"the savepoint was taken with {' and '.join(changed)}, and its state depends on that. "
            "Keep the savepoint's settings, or start without it"
        )
