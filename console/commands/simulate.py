"""`rfinfer simulate`: its options are the fields of `Scenario`."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from ...errors import InputError
from ...evaluation.simulator import PRESETS, Scenario, scenario, simulate
from ...evaluation.simulator.warehouse import Format
from ..targets import check_new_folder

_MANIFEST = "simulation.json"


def _flag(field_name: str) -> str:
    return "shelf-stay" if field_name == "shelf_s" else field_name.removesuffix("_s").replace("_", "-")


def _scenario_options(function: Callable) -> Callable:
    for name, field in reversed(Scenario.model_fields.items()):
        flag, choices = _flag(name), get_args(field.annotation)
        shown = field.description if field.default is None else f"{field.description} [{field.default}]"
        if field.annotation is bool:
            option = click.option(f"--{flag}/--no-{flag}", name, default=None, help=shown)
        else:
            kind = click.Choice(choices) if get_origin(field.annotation) is Literal else (*choices, field.annotation)[0]
            seconds = name.endswith("_s")
            option = click.option(f"--{flag}", name, type=kind, metavar="SECONDS" if seconds else None, help=shown)
        function = option(function)
    return function


def _chosen(preset: str, options: dict[str, Any]) -> Scenario:
    try:
        return scenario(preset, **options)
    except InputError as error:
        name, _, cause = error.cause.partition(": ")
        if name not in options:
            raise
        raise InputError(f"--{_flag(name)} {options[name]}: {cause.lower()}") from error


@click.command("simulate")
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.option("--preset", type=click.Choice(list(PRESETS)), default="stable", help="The scenario to start from.")
@click.option("--format", "file_format", type=click.Choice(get_args(Format)), default="csv", help="Of the reads.")
@_scenario_options
def command(out: Path, preset: str, file_format: Format, **options: Any) -> None:
    """Write a simulated supply chain: OUT/dc-1, OUT/dc-2, ..., each a site folder with its truth/.

    An option overrides the preset. The values in brackets are those of the preset `stable`.
    """
    chosen = _chosen(preset, {name: value for name, value in options.items() if value is not None})
    check_new_folder(out)
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}-") as scratch:
        draft = Path(scratch, "draft")
        for warehouse in simulate(chosen).warehouses:
            reads = warehouse.write(draft / warehouse.site.name, file_format)
            click.echo(
                f"{out / warehouse.site.name}: {reads:,} simulated reads, {len(warehouse.catalog):,} tags, "
                f"{len(warehouse.truth.changes):,} changes"
            )
        (draft / _MANIFEST).write_text(chosen.model_dump_json(indent=2) + "\n", "utf-8")
        out.mkdir(exist_ok=True)
        for part in draft.iterdir():
            shutil.move(part, out)
