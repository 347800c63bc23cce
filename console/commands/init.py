"""`rfinfer init`."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import click
import pyarrow as pa
import pyarrow.compute as pc

from ...connectors.input import InputOptions, Recording, SiteInput, load_site, site_toml
from ...inference.settings import Settings
from ...inference.site import Reader, Site
from ...inference.tables import RoundInput
from ..door_draft import with_doors
from ..input_options import input_options, warn
from ..targets import check_new_file

# Rates settle within a few rounds, so a long recording need not be replayed to its end.
_ENOUGH_READS = 20_000_000
_ENOUGH_FOR_DOORS = 5_000_000

_ADVICE = """\
# Drafted by `rfinfer init` from {reads:,} reads. Periods, read rates and overlaps are estimates: delete any to have
# it learned afresh. What the reads cannot tell, add to each reader yourself:
#   location = "dock"       antennas that watch one place share a location; overlaps name locations, so mend those too
#   role = "entry"          entry, exit, door, belt, shelf or mobile
#   side = "inside"         or outside: the side of its door that an antenna faces
#   reports = "on-change"   if it reports a tag when it turns up, and not again while it stays
#   zone = "hall"           for a reader that is no door: the zone that it stands in
# Doors and zones are guessed from where tags were heard only in passing. Check each, and give the zones the names that
# your temperature files use. A door without `outside` leads off the site.
"""


@click.command("init")
@click.argument("files", metavar="READS...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--name", default="", help="The site's name. Default: the file's or the folder's.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="A new file. Default: standard output.")
@input_options
def command(files: tuple[Path, ...], name: str, out: Path | None, input_options: InputOptions) -> None:
    """Draft a site.toml from a recording: every reader, with its period, read rate and overlaps, and the doors.

    READS is a file of reads, a site folder, or - for standard input.
    """
    if out:
        check_new_file(out)
    with tempfile.TemporaryDirectory(prefix="rfinfer-") as scratch:
        opened, recording = load_site(files[0], Path(scratch), input_options, files if len(files) > 1 else ())
        warn(recording.warnings)
        about = {"name": name.strip() or opened.site.name, "timezone": opened.options.timezone or opened.site.timezone}
        start_ms, end_ms = recording.spans(_ENOUGH_FOR_DOORS)[0]
        site = with_doors(opened.site.model_copy(update=about), recording.between(start_ms, end_ms))
        site, used = _learned(replace(opened, site=site), recording)
    text = (_ADVICE.format(reads=used) + site_toml(site)).encode()
    if out:
        out.write_bytes(text)
        click.echo(f"Wrote {out} with {len(site.readers):,} readers.", err=True)
    else:
        sys.stdout.buffer.write(text)


def _learned(opened: SiteInput, recording: Recording) -> tuple[Site, int]:
    """The site with all readers of the recording, and the number of reads that it was learned from."""
    from ...inference.tracker import Tracker  # Loading the kernels can wait until the input has proved good.

    settings, used = Settings(), 0
    tracker, positions = Tracker(opened.site, settings, opened.catalog), opened.positions
    for start_ms, end_ms in recording.spans(recording.reads, settings.round_s):
        reads = recording.between(start_ms, end_ms)
        used += len(reads)
        final = used >= min(recording.reads, _ENOUGH_READS)
        until_s = end_ms // 1000 if final else (start_ms // 1000 // settings.round_s + 1) * settings.round_s
        due = pc.less(positions["time"].cast(pa.int64()), until_s * 1000)
        tracker.step(until_s, RoundInput(reads=reads, positions=positions.filter(due)), final=final)
        positions = positions.filter(pc.invert(due))
        if final:
            break
    site = tracker.learned_site()
    readers = {name: Reader(id=name) for name in recording.reader_ids} | {one.id: one for one in site.readers}
    return site.model_copy(update={"readers": tuple(readers[name] for name in sorted(readers))}), used
