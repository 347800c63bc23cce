"""Opens a site: finds its files, and reads them."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ....inference.kinds import CASE, PALLET, kinds_of, of_open_kind
from ....inference.site import Site
from ..base.options import InputOptions
from ..recording.sorted_runs import Recording, renamed
from ..recording.spool import STDIN, Progress, record
from ..values.names import Spellings, file_stem, places_of
from ..values.tag_ids import doubtful, twins
from .side_tables import TEMPERATURE_NAMES, SideFiles, one_row_per_tag
from .site_toml import read_site_file

_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".pq", ".json", ".jsonl", ".ndjson", ".log", ".dat")
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class SiteInput:
    """Everything about a site but its reads. A table whose file is absent is empty."""

    site: Site
    catalog: pa.Table
    sensors: pa.Table
    positions: pa.Table
    routes: pa.Table
    read_files: list[Path]
    options: InputOptions
    rejected: pa.Table
    """Of the tables above."""
    warnings: list[str]


def open_site(path: Path, options: InputOptions | None = None, reads: Sequence[Path] = ()) -> SiteInput:
    """Open a site folder, its site.toml, or one file of reads. `reads` takes the place of the folder's own."""
    options = options or InputOptions()
    warnings: list[str] = []
    if path != STDIN and not path.exists():
        raise InputError("no such file or folder", path)
    folder = path if path.is_dir() else path.parent if path.suffix.lower() == ".toml" else None
    entries = _entries(folder) if folder else []
    site_file = _one(entries, "site", suffixes=(".toml",)) if folder == path or not folder else path
    name = _name(folder.resolve().name if folder else "stdin" if path == STDIN else file_stem(path))
    site = read_site_file(site_file, name, options.encoding, warnings) if site_file else Site(name=name)
    own_reads = None if reads else _one(entries, "reads", or_folder=True) if folder else path
    temperatures = [entry for entry in entries if entry.is_dir() and entry.name.lower() in TEMPERATURE_NAMES]
    temperatures += filter(None, [_one(entries, *TEMPERATURE_NAMES)])
    files = SideFiles(options, site)
    return SiteInput(
        site,
        files.catalog(_one(entries, "tags")),
        files.all_sensors(_files_in(temperatures, warnings, "export it as CSV to use it")),
        files.positions(_one(entries, "positions")),
        files.routes(_one(entries, "routes")),
        _files_in([own_reads] if own_reads else reads, warnings, "name it with --reads to use it"),
        replace(options, columns_met=frozenset(files.columns_met)),
        files.rejected,
        warnings + files.warnings,
    )


def load_site(
    path: Path,
    scratch: Path,
    options: InputOptions | None = None,
    reads: Sequence[Path] = (),
    progress: Progress | None = None,
) -> tuple[SiteInput, Recording]:
    """Open a site and parse its reads into `scratch`. The site's `warnings` include the recording's."""
    return load_reads(open_site(path, options, reads), path, scratch, progress)


def load_reads(
    opened: SiteInput, path: Path, scratch: Path, progress: Progress | None = None
) -> tuple[SiteInput, Recording]:
    """The rest of `load_site`, for a site that was opened at `path`."""
    if not opened.read_files:
        raise InputError(f"no reads: {_where_reads_go(path)}", path)
    listed = opened.catalog["tag_id"].combine_chunks()
    recording = record(
        opened.read_files, scratch, opened.options, site=opened.site, known_tags=listed, progress=progress
    )
    opened = _with_places_as_read(_with_ids_as_read(opened, recording, path), recording)
    opened = _with_open_kinds_settled(opened, recording)
    return replace(opened, warnings=opened.warnings + recording.warnings + _mismatches(opened, recording)), recording


def _where_reads_go(path: Path) -> str:
    inner = [entry for entry in _entries(path) if any(entry.glob("site.toml"))] if path.is_dir() else []
    if inner:
        return f"this is a folder of sites; name the sites themselves, such as {inner[0]}"
    return "the folder needs reads.csv, reads.parquet or files in reads/; `rfinfer run` also takes them with --reads"


def _with_ids_as_read(opened: SiteInput, recording: Recording, path: Path) -> SiteInput:
    """Tags that the site's files give as pure-identity URIs take the hex form in which they were read."""
    site, catalog, routes = opened.site, opened.catalog, opened.routes
    ids = [catalog["tag_id"].combine_chunks(), routes["tag_id"].combine_chunks()]
    unsure = doubtful(pa.concat_arrays([*ids, pa.array(site.reference_tags.keys(), pa.string())]))
    if not len(unsure) or not (hex_of := twins(unsure, recording.tag_ids)):
        return opened
    references = {hex_of.get(tag, tag): location for tag, location in site.reference_tags.items()}
    return replace(
        opened,
        site=site.model_copy(update={"reference_tags": references}),
        catalog=one_row_per_tag(catalog.set_column(0, "tag_id", renamed(ids[0], hex_of)), path),
        routes=routes.set_column(0, "tag_id", renamed(ids[1], hex_of)),
    )


def _with_places_as_read(opened: SiteInput, recording: Recording) -> SiteInput:
    """A temperature's place takes the spelling of the reader or the tag that it means. Else it gets a warning."""
    known = _locations(opened, recording) | places_of(opened.site)
    unknown = pa.array(set(opened.sensors["location"].unique().to_pylist()) - known, pa.string())
    if not len(unknown):
        return opened
    tags = pa.concat_arrays([recording.tag_ids, opened.catalog["tag_id"].combine_chunks()])
    unknown = unknown.filter(pc.invert(pc.is_in(unknown, value_set=tags)))
    alike = tags.filter(pc.is_in(pc.utf8_lower(tags), value_set=pc.utf8_lower(unknown)))
    spellings, hex_of = Spellings([*known, *alike.to_pylist()]), twins(unknown, tags)
    meant = {name: hex_of.get(name) or spellings.one(name) for name in unknown.to_pylist()}
    sensors = opened.sensors.set_column(2, "location", renamed(opened.sensors["location"].combine_chunks(), meant))
    unused = {name for name, spelling in meant.items() if name == spelling}
    what = "temperatures are not used where there is no such tag or zone, and no reader: location"
    return replace(opened, sensors=sensors, warnings=opened.warnings + [f"{what}{_listing(unused)}"] * bool(unused))


def _with_open_kinds_settled(opened: SiteInput, recording: Recording) -> SiteInput:
    """An SSCC or a GRAI of no stated kind is a pallet where other tags are cases and none is a pallet, else a case."""
    if not len(of_open_kind(recording.tag_names)):
        return opened
    catalog, tags = opened.catalog, recording.tag_ids
    unsure = of_open_kind(tags)
    unsure = unsure.filter(pc.invert(pc.is_in(unsure, value_set=catalog.filter(pc.field("kind") != "")["tag_id"])))
    if not len(unsure):
        return opened
    others, _ = kinds_of(tags.filter(pc.invert(pc.is_in(tags, value_set=unsure))), catalog)
    kind = "pallet" if CASE in others and PALLET not in others else "case"
    if kind == "pallet":
        new = unsure.filter(pc.invert(pc.is_in(unsure, value_set=catalog["tag_id"])))
        blank = pa.table([new, *[pa.repeat("", len(new))] * (catalog.num_columns - 1)], schema=catalog.schema)
        catalog = pa.concat_tables([catalog, blank]).sort_by("tag_id")
        kinds = pc.if_else(pc.is_in(catalog["tag_id"], value_set=unsure), kind, catalog["kind"])
        catalog = catalog.set_column(1, "kind", kinds)
    warning = f"an SSCC or a GRAI counts as a {kind} here unless tags.csv gives its kind: tag"
    return replace(opened, catalog=catalog, warnings=[*opened.warnings, warning + _listing(set(unsure.to_pylist()))])


def _locations(opened: SiteInput, recording: Recording) -> set[str]:
    readers = opened.site.readers
    unlisted = set(recording.reader_ids) - {reader.id for reader in readers}
    return unlisted | {reader.home for reader in readers} | set(opened.positions["location"].unique().to_pylist())


def _mismatches(opened: SiteInput, recording: Recording) -> list[str]:
    """Names that one file has and another lacks, which is often a slip of the pen."""
    readers = opened.site.readers
    unlisted = set(recording.reader_ids) - {reader.id for reader in readers}
    found = {
        "not listed in a site.toml, so each is its own location: reader": unlisted,
        "site.toml gives an overlap or a reference tag at a place without a reader: location": (
            {name for reader in readers for name in reader.overlap} | set(opened.site.reference_tags.values())
        )
        - _locations(opened, recording),
    }
    return [f"{what}{_listing(names)}" for what, names in found.items() if names]


def _listing(names: set[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return f"{'s' * (len(names) > 1)} {', '.join(sorted(names)[:_NAMES_SHOWN])}{more}"


def _name(file_name: str) -> str:
    return unicodedata.normalize("NFC", file_name.encode(errors="surrogateescape").decode(errors="replace")) or "site"


def _entries(folder: Path) -> list[Path]:
    """What a folder holds, but for hidden files and those that Excel, Spark and Flink keep beside their own."""
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "_", "~$")))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", folder) from None


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _one(entries: list[Path], *stems: str, suffixes: Sequence[str] = _SUFFIXES, or_folder: bool = False) -> Path | None:
    found = [
        entry
        for entry in entries
        if file_stem(entry).lower() in stems and (_suffix(entry) in suffixes or (or_folder and entry.is_dir()))
    ]
    if len(found) > 1:
        advice = "keep one" + (", or choose with --reads" if or_folder else "")
        raise InputError(f"both {found[0].name} and {found[1].name} are here: {advice}", found[0].parent)
    return found[0] if found else None


def _files_in(paths: Iterable[Path], warnings: list[str], advice: str) -> list[Path]:
    """The files themselves, and those at any depth in the folders."""
    files = []
    for path in paths:
        if path != STDIN and not path.exists():
            raise InputError("no such file or folder", path)
        if not path.is_dir():
            files.append(path)
            continue
        for entry in _entries(path):
            # Rotated logs end in a number, and Flink's part files in nothing.
            if entry.is_dir() or _suffix(entry) in ("", *_SUFFIXES) or _suffix(entry)[1:].isdecimal():
                files += _files_in([entry], warnings, advice)
            else:
                warnings.append(f"{entry}: left out because of its extension; {advice}")
    return list({file.resolve(): file for file in files}.values())
