"""What the user can say about their files where the files do not say it themselves."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ....errors import InputError
from .zones import zone_named

DateOrder = Literal["dmy", "mdy", "ymd"]
RepeatedHour = Literal["first", "second"]


@dataclass(frozen=True)
class InputOptions:
    """Each field but the last is the command-line flag of the same name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Our name of a column, like `time` or `temperature.time` -> the file's name for it, or its number from 1."""
    reader: str | None = None
    """The reader of rows that name none. `{file}` stands for the file's name."""
    timezone: str | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    encoding: str | None = None
    trust_clocks: bool = False
    columns_met: frozenset[str] = frozenset()
    """Those of `columns` that a table beside the reads has, so that the reads need not."""

    def __post_init__(self) -> None:
        if self.timezone is not None:
            zone_named(self.timezone)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(f"unknown encoding {self.encoding!r}: give one like cp1252, cp1251 or gbk") from None
