"""Mistakes in query files, and how those of several are told in one go."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


class NeverFires(InputError):
    """The query is sound SQL, but no data could make it give a row."""

    def __init__(self, reason: str, file: Path, line: int) -> None:
        super().__init__(f"this query can never fire: {reason}", file, line)


class Mistakes(InputError):
    """Several errors, one on each line."""

    def __init__(self, errors: Iterable[InputError]) -> None:
        self.errors = list(errors)
        super().__init__("\n  ".join([f"{len(self.errors)} queries have a mistake:", *map(str, self.errors)]))


@contextmanager
def noted(errors: list[InputError]) -> Iterator[None]:
    """Add what the block raises to `errors`, and go on after it."""
    try:
        yield
    except InputError as error:
        errors += error.errors if isinstance(error, Mistakes) else [error]


def raise_all(errors: Iterable[InputError]) -> None:
    """Each once, since every site of a run finds the same."""
    distinct = list({str(error): error for error in errors}.values())
    if distinct:
        raise distinct[0] if len(distinct) == 1 else Mistakes(distinct)
