"""The flags that say how to read input, for every command that does."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any, get_args

import click

from ..connectors.input.base.column_names import LAYOUTS
from ..connectors.input.base.options import DateOrder, InputOptions, RepeatedHour


def _columns(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        table, dot, name = ours.rpartition(".")
        tables = [layout for layout in LAYOUTS if table in ("", layout.name)]
        if not tables:
            raise click.BadParameter(f"the tables are {', '.join(layout.name for layout in LAYOUTS)}; got {pair!r}")
        names = list(dict.fromkeys(name for layout in tables for name in layout.aliases))
        name = f"{name}_id" if f"{name}_id" in names else name
        if name not in names or not theirs:
            raise click.BadParameter(f"write OURS=THEIRS, where OURS is one of {', '.join(names)}; got {pair!r}")
        columns[table + dot + name] = theirs
    return columns


_FLAGS = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=_columns,
        metavar="OURS=THEIRS",
        help="The file's name or number for a column, like time=SeenAt, tag_id=2 or temperature.temp=3. Repeatable.",
    ),
    click.option("--reader", metavar="NAME", help="The reader of reads that name none. {file} is the file's name."),
    click.option("--timezone", metavar="ZONE", help="For times without an offset, like Europe/Berlin or +01:00."),
    click.option("--date-order", type=click.Choice(get_args(DateOrder)), help="How to read a date like 03/04/2026."),
    click.option(
        "--repeated-hour",
        type=click.Choice(get_args(RepeatedHour)),
        help="Which is meant by a local time that the end of daylight saving repeats.",
    ),
    click.option("--encoding", metavar="NAME", help="The code page of text that is not Unicode, like cp1251."),
    click.option("--trust-clocks", is_flag=True, help="Keep times before 2005, and those far from all others."),
)


def input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as one argument, `input_options`."""

    @functools.wraps(command)
    def with_options(*arguments: Any, **named: Any) -> None:
        options = InputOptions(
            **{field.name: named.pop(field.name) for field in fields(InputOptions) if field.name in named}
        )
        command(*arguments, input_options=options, **named)

    return functools.reduce(lambda decorated, flag: flag(decorated), reversed(_FLAGS), with_options)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings about the input on standard error."""
    for warning in warnings:
        click.echo(f"rfinfer: warning: {warning}", err=True)
