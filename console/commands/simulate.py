"""`rfinfer simulate`: its options are the fields of the scenarios."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic import BaseModel

from ...errors import InputError
from ...evaluation import physical
from ...evaluation.simulator import PRESETS, Scenario, scenario, simulate
from ...evaluation.simulator.trace import Format, Trace
from ..targets import check_new_folder

_MANIFEST = "simulation.json"
_MODELS: dict[str, type[BaseModel]] = {"": Scenario, **physical.PRESETS}
# Of the fields that share a name, one has the description.
_FIELDS = {name: field for model in _MODELS.values() for name, field in model.model_fields.items() if field.description}


def _flag(field_name: str) -> str:
    return "shelf-stay" if field_name == "shelf_s" else field_name.removesuffix("_s").replace("_", "-")


def _help(name: str) -> str:
    """The option's meaning and its defaults: the warehouse's first, then those of each other preset that has it."""
    fields = {preset: model.model_fields[name] for preset, model in _MODELS.items() if name in model.model_fields}
    defaults = {preset: field.default for preset, field in fields.items() if field.default is not None}
    if len(defaults) == len(_MODELS) and len(set(defaults.values())) == 1:
        defaults = {"": defaults[""]}
    shown = ", ".join(f"{preset}: {default}" if preset else str(default) for preset, default in defaults.items())
    return f"{_FIELDS[name].description} [{shown}]" if shown else str(_FIELDS[name].description)


def _scenario_options(function: Callable) -> Callable:
    for name, field in reversed(_FIELDS.items()):
        flag, choices, shown = _flag(name), get_args(field.annotation), _help(name)
        if field.annotation is bool:
            option = click.option(f"--{flag}/--no-{flag}", name, default=None, help=shown)
        else:
            kind = click.Choice(choices) if get_origin(field.annotation) is Literal else (*choices, field.annotation)[0]
            seconds = name.endswith("_s")
            option = click.option(f"--{flag}", name, type=kind, metavar="SECONDS" if seconds else None, help=shown)
        function = option(function)
    return function


def _chosen(preset: str, options: dict[str, Any]) -> Scenario | physical.Scenario:
    for name in options:
        if name not in physical.PRESETS.get(preset, Scenario).model_fields:
            users = [one or "the paper's warehouse" for one, model in _MODELS.items() if name in model.model_fields]
            raise InputError(f"--{_flag(name)} does not apply to the preset {preset}; it is for {', '.join(users)}")
    try:
        return physical.scenario(preset, **options) if preset in physical.PRESETS else scenario(preset, **options)
    except InputError as error:
        name, _, cause = error.cause.partition(": ")
        if name not in options:
            raise
        raise InputError(f"--{_flag(name)} {options[name]}: {cause.lower()}") from error


def _traces(chosen: Scenario | physical.Scenario) -> Sequence[Trace]:
    return simulate(chosen).warehouses if isinstance(chosen, Scenario) else [physical.simulate(chosen)]


@click.command("simulate")
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--preset", type=click.Choice([*PRESETS, *physical.PRESETS]), default="stable", help="The scenario to start from."
)
@click.option("--format", "file_format", type=click.Choice(get_args(Format)), default="csv", help="Of the reads.")
@_scenario_options
def command(out: Path, preset: str, file_format: Format, **options: Any) -> None:
    """Write simulated site folders, each with its truth/.

    The presets dock, line, room and handheld write OUT/PRESET. The others are the paper's warehouses, and write
    OUT/dc-1, OUT/dc-2, ... An option overrides the preset. A value in brackets without a name is that of `stable`.
    """
    chosen = _chosen(preset, {name: value for name, value in options.items() if value is not None})
    check_new_folder(out)
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}-") as scratch:
        draft = Path(scratch, "draft")
        for trace in _traces(chosen):
            reads = trace.write(draft / trace.site.name, file_format)
            click.echo(
                f"{out / trace.site.name}: {reads:,} simulated reads, {len(trace.catalog):,} tags, "
                f"{len(trace.truth.changes):,} changes"
            )
        (draft / _MANIFEST).write_text(chosen.model_dump_json(indent=2) + "\n", "utf-8")
        out.mkdir(exist_ok=True)
        for part in draft.iterdir():
            shutil.move(part, out)
