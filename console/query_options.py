"""The flags that choose and set the queries, for every command that starts a job."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., object])

_OPTIONS = (
    click.option(
        "--query",
        "query_files",
        multiple=True,
        type=click.Path(path_type=Path),
        metavar="FILE.sql",
        help="A query of your own, to run beside the shipped ones. Repeatable.",
    ),
    click.option(
        "--param",
        "parameters",
        multiple=True,
        metavar="QUERY.NAME=VALUE",
        help="Set a query's parameter, such as out_of_freezer.hours=4. Repeatable.",
    ),
    click.option(
        "--reset-query",
        "reset_queries",
        multiple=True,
        metavar="QUERY",
        help="Drop what the savepoint holds of this edited or removed query and cannot restore. Repeatable.",
    ),
)


def query_options(command: Command) -> Command:
    """Adds the keyword arguments `query_files`, `parameters` and `reset_queries`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
