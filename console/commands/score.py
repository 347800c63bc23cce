"""`rfinfer score`."""

import json
from pathlib import Path

import click

from ...evaluation.scoring import score_folders

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command("score")
@click.argument("site", type=_FOLDER)
@click.argument("out", type=_FOLDER)
def command(site: Path, out: Path) -> None:
    """Score a run against ground truth, as one JSON object with figures in percent.

    SITE is a site folder that has a truth/, or that truth/ itself. OUT is the run's output, or the site's folder in it.
    """
    click.echo(json.dumps(score_folders(site, out)))
