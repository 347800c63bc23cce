"""`rfinfer migrate`: take the state of chosen objects out of a savepoint, for another site to start from."""

import sys
from dataclasses import replace
from pathlib import Path

import click

from ...connectors.handoffs import Folder
from ...connectors.input import normal_tag_id
from ...connectors.output.cells import write_csv
from ...errors import InputError
from ...inference.handoff import Handoff, merge, to_user_memory, user_memory
from ...udfs.queries.match_codec import began_ms

_SHOWN_IDS = 3


@click.command("migrate")
@click.argument("source", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="The folder to add the handoff to.")
@click.option("--left", is_flag=True, help="The objects that have left the site. This is the default.")
@click.option("--all", "everything", is_flag=True, help="Those, and the objects that are still there.")
@click.option("--tag", "tags", multiple=True, metavar="ID", help="This object, with its contents. Repeatable.")
@click.option(
    "--tags",
    "tag_file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The same for each id in this file, one to a line.",
)
@click.option("--site", metavar="NAME", help="Whose objects, if SOURCE holds several sites.")
@click.option("--to", metavar="NAME", help="The site to address the handoff to. Default: the site's next_site.")
@click.option(
    "--user-memory",
    "capacity_bytes",
    type=click.IntRange(1, user_memory.MAX_BYTES),
    metavar="BYTES",
    help="Print as CSV what to write on each tag, in at most this many bytes.",
)
def command(
    source: Path,
    out: Path | None,
    left: bool,
    everything: bool,
    tags: tuple[str, ...],
    tag_file: Path | None,
    site: str | None,
    to: str | None,
    capacity_bytes: int | None,
) -> None:
    """Take objects' inference state and open matches out of a savepoint, for another site's --handoff-in.

    SOURCE is a savepoint, a folder of them (the newest is taken) or a handoff folder. It is not changed.
    """
    if out is None and capacity_bytes is None:
        raise click.UsageError("say where the state goes: --out DIR, or --user-memory BYTES")
    if left + everything + bool(tags or tag_file) > 1:
        raise click.UsageError("choose the objects in one way: --left, --all, or --tag and --tags")
    listed = {normal_tag_id(tag) for tag in [*tags, *(_ids_in(tag_file) if tag_file else ())]}
    chosen = _open(source, site, present_too=everything or bool(listed))
    if listed:
        _check_known(listed, chosen, source)
        chosen = chosen.with_contents(listed)
    if out is not None:
        Folder(out).push(chosen if to is None else replace(chosen, destination=to))
        counts = f"objects: {len(chosen.tag_ids()):,}, open matches: {merge([chosen]).counts['open_matches']:,}"
        click.echo(f"{counts}. Start the next site with --handoff-in {out}", err=capacity_bytes is not None)
    if capacity_bytes is not None:
        _print_memories(chosen, capacity_bytes)


def _open(source: Path, site_name: str | None, *, present_too: bool) -> Handoff:
    from ...jobs.savepoints.migrate import holds_savepoints, saved_objects

    if holds_savepoints(source):
        saved = saved_objects(source, site_name)
        if not saved.left and not present_too:
            click.echo("warning: no object has left; --all takes those that are still at the site", err=True)
        both = merge([saved.left, saved.present] if present_too else [saved.left])
        return Handoff(saved.site.name, both.departures, both.matches, saved.site.next_site or "")
    handoffs, set_aside = Folder(source).read()
    handoffs = [handoff for handoff in handoffs if site_name in (None, handoff.source)]
    if not handoffs:
        raise InputError("holds no savepoint and no usable handoff; give the folder of --savepoint-to", source)
    for file, cause in set_aside:
        click.echo(f"warning: the handoff {file} was set aside: {cause}", err=True)
    received = merge(handoffs)
    return Handoff(", ".join(sorted({one.source for one in handoffs})), received.departures, received.matches)


def _ids_in(file: Path) -> list[str]:
    data = file.read_bytes()
    try:
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError("is not Unicode text; save it as UTF-8, with one tag id to a line", file) from error
    ids = [line.strip() for line in text.splitlines() if line.strip() not in ("", "tag_id")]
    if not ids:
        raise InputError("lists no tag id", file)
    return ids


def _check_known(listed: set[str], known: Handoff, source: Path) -> None:
    # A container without a tag has no row of its own at every site, but its contents name it.
    unknown = sorted(listed - {*known.tag_ids().to_pylist(), *known.containers().values()})
    if unknown:
        more = f" and {len(unknown) - _SHOWN_IDS:,} more" if len(unknown) > _SHOWN_IDS else ""
        raise InputError(f"knows nothing of {', '.join(unknown[:_SHOWN_IDS])}{more}; check the ids", source)


def _print_memories(chosen: Handoff, capacity_bytes: int) -> None:
    memories = to_user_memory(chosen, capacity_bytes, rank=began_ms)
    write_csv(memories, sys.stdout.buffer)
    if cut := memories["complete"].to_pylist().count(False):
        click.echo(f"warning: the state of {cut:,} objects does not fit whole in {capacity_bytes} bytes", err=True)
