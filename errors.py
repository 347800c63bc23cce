"""Failures whose message is written for the user."""

from os import PathLike


class RfinferError(Exception):
    """A failure with a known cause. The command line prints it and exits with status 1."""


class InputError(RfinferError, ValueError):
    """A wrong call or unusable input. The command line prints it and exits with status 2."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        place = [str(file)] if file is not None else []
        if line is not None:
            place.append(f"line {line}")
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)
        self.cause, self.file, self.line = cause, file, line
