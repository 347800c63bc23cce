"""The `rfinfer` command: finds the subcommands, and turns failures into a message and an exit status."""

import importlib
import os
import pkgutil
import sys
import traceback

import click

from ..errors import InputError, RfinferError
from . import commands

_VERBOSE = "rfinfer.verbose"
_PLATFORMS = ("linux", "darwin")
_UNSUPPORTED = "this operating system ({}) is not supported: use Linux or macOS, and on Windows use WSL 2"


def _verbose_option() -> click.Option:
    def remember(context: click.Context, _option: click.Parameter, given: bool) -> None:
        if given:
            context.meta[_VERBOSE] = True

    return click.Option(
        ["--verbose"], is_flag=True, expose_value=False, callback=remember, help="Show stack traces and logs."
    )


class _Commands(click.Group):
    """Imports a subcommand only when it is called, since Flink and numba take seconds to load."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        if sys.platform not in _PLATFORMS:
            click.echo(f"rfinfer: {_UNSUPPORTED.format(sys.platform)}", err=True)
            ctx.exit(1)
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        if all(parameter.name != "verbose" for parameter in command.params):
            command.params.append(_verbose_option())
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except BrokenPipeError:
            # The reader of our output (`| head`) has had enough. Keep Python from failing again at its last flush.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except Exception as error:
            if ctx.meta.get(_VERBOSE):
                traceback.print_exc()
            click.echo(f"rfinfer: {_cause(error)}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


def _cause(error: Exception) -> str:
    if isinstance(error, RfinferError | OSError):
        return str(error)
    first_line = str(error).partition("\n")[0]
    return f"unexpected {type(error).__name__}: {first_line} (--verbose shows where)"


@click.group(cls=_Commands, params=[_verbose_option()], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rfinfer")
def main() -> None:
    """Infer where RFID-tagged objects are and what they are packed in, and raise alerts on it."""
