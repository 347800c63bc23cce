"""Reads and writes site.toml."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ....errors import InputError
from ....inference.site import Door, Reader, Site
from ..base import limits
from ..base.rows import BadValue
from ..base.zones import zone_named
from ..text.byte_streams import as_text
from ..text.cells import Cells, identifier
from ..values.tag_ids import tag_id

Place = Sequence[str | int]
_NUMBERS = ("period", "read_rate")
_KEYWORDS = ("role", "side", "reports")
_DOOR_ROLES = ("door", "entry", "exit")
_LISTS: dict[str, tuple[str, type[Reader | Door]]] = {"readers": ("reader", Reader), "doors": ("door", Door)}
_TABLE = re.compile(r"\s*\[\[?\s*([^\]]+?)\s*\]")
# A string, which is left alone, or what a word processor or a web page puts in place of TOML's own characters.
_STRING_OR_TYPOGRAPHY = re.compile(
    r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*|[\u201c\u201e](.*?)[\u201d\u201c]|([\xa0\u202f\u3000])|^```.*'
)


def read_site_file(
    path: Path, default_name: str | None = None, encoding: str | None = None, warnings: list[str] | None = None
) -> Site:
    """The site that a site.toml describes. Its name defaults to the folder's."""
    given, lines = read_toml(path, encoding, warnings)
    try:
        site = Site.model_validate({"name": default_name or path.resolve().parent.name} | _tidied(given))
        _check(site)
    except ValidationError as error:
        problem = _explained(error.errors()[0], given)
        raise InputError(problem.cause, path, line_of(problem.place, lines)) from None
    except _Problem as problem:
        raise InputError(problem.cause, path, line_of(problem.place, lines)) from None
    return site


def read_toml(
    path: Path, encoding: str | None = None, warnings: list[str] | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The values and the lines of a TOML file, however an editor saved it."""
    lines = _lines(path, encoding, [] if warnings is None else warnings)
    try:
        return tomllib.loads("\n".join(lines)), lines
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        line = int(match[1]) if (match := re.match(r"line (\d+)", place)) else len(lines)
        advice = 'text goes in "quotes", and a number is written like 0.8'
        raise InputError(f"not valid TOML: {cause} in {lines[line - 1].strip()[:80]!r}; {advice}", path, line) from None
    except RecursionError:
        raise InputError("the values are nested too deeply", path) from None


def site_toml(site: Site) -> str:
    """A site as the text of a site.toml, which `read_site_file` reads back equal."""
    fields: dict[str, Any] = {"name": site.name} | site.model_dump(exclude_defaults=True)
    readers, doors = fields.pop("readers", ()), fields.pop("doors", ())
    blocks = [tomli_w.dumps(fields)]
    for reader in readers:
        overlap = [tomli_w.dumps({name: rate}).strip() for name, rate in reader.pop("overlap", {}).items()]
        blocks.append(
            f"[[readers]]\n{tomli_w.dumps(reader)}" + (f"overlap = {{ {', '.join(overlap)} }}\n" if overlap else "")
        )
    return "\n".join([*blocks, *(f"[[doors]]\n{tomli_w.dumps(door)}" for door in doors)])


class _Problem(Exception):
    def __init__(self, cause: str, *place: str | int) -> None:
        self.cause, self.place = cause, place


def _lines(path: Path, encoding: str | None, warnings: list[str]) -> list[str]:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.SITE_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    if len(raw) > limits.SITE_FILE_BYTES:
        raise InputError(f"larger than the limit of {limits.SITE_FILE_BYTES:,} bytes: is this the right file?", path)
    cells, lines = Cells(), []
    for number, line in enumerate(b"".join(as_text(iter([raw]), str(path), encoding)).splitlines(), 1):
        try:
            text = line.decode() if line.isascii() else cells.text(line)
        except BadValue as error:
            if not line.lstrip().startswith(b"#"):
                raise InputError(str(error), path, number) from None
            text = ""
        lines.append(text if text.isascii() and "`" not in text else _STRING_OR_TYPOGRAPHY.sub(_plain_toml, text))
    warnings += [f"{path}: {note}" for note in cells.notes]
    return lines


def _plain_toml(match: re.Match[str]) -> str:
    if match[1] is not None:
        return f'"{match[1]}"'
    return " " if match[2] or match[0].startswith("`") else match[0]


def _tidied(given: dict[str, Any]) -> dict[str, Any]:
    """Keys and keywords in lower case, names without spaces around them, and tag ids as the reads have them."""
    site = _fields(given)
    for name in _LISTS:
        if isinstance(site.get(name), list):
            site[name] = [_fields(one) if isinstance(one, dict) else one for one in site[name]]
    tags = site.get("reference_tags")
    if isinstance(tags, dict):
        site["reference_tags"] = {}
        for tag, location in tags.items():
            try:
                site["reference_tags"][tag_id(tag.strip())] = _name(location)
            except BadValue as error:
                raise _Problem(str(error).replace("{column}", "tag id"), "reference_tags", tag) from None
    return site


def _fields(table: dict[str, Any]) -> dict[str, Any]:
    fields = {}
    for key, value in table.items():
        key = _key(key)
        if key in _KEYWORDS and isinstance(value, str):
            value = re.sub("[ _]", "-", unicodedata.normalize("NFKC", value).strip().lower().rstrip("."))
            if not value:
                continue
        elif key == "overlap" and isinstance(value, dict):
            value = {name.strip(): rate for name, rate in value.items()}
        elif key in _NUMBERS and isinstance(value, str | bool):
            value = str(value).replace(",", ".")
        fields[key] = value if key in _NUMBERS else _name(value)
    return fields


def _key(key: str) -> str:
    return re.sub(r"[ -]", "_", key.strip().lower())


def _name(value: Any) -> Any:
    """A name may be written as a whole number: `id = 7`."""
    return str(value).strip() if type(value) in (str, int) else value


def _check(site: Site) -> None:
    try:
        zone_named(site.timezone)
    except InputError as error:
        raise _Problem(error.cause, "timezone") from None
    if len(site.readers) > limits.READERS:
        raise _Problem(f"more readers than the limit of {limits.READERS:,}", "readers", limits.READERS)
    names: list[tuple[str, Place]] = [(site.name, ("name",))]
    for index, reader in enumerate(site.readers):
        names += [(reader.id, ("readers", index, "id")), (reader.home, ("readers", index, "location"))]
        if reader.side and reader.role not in _DOOR_ROLES:
            cause = f'reader {reader.id!r} has a side but is no door: give it role = "door", "entry" or "exit"'
            raise _Problem(f"{cause}, or remove side", "readers", index, "side")
        names += [(reader.zone, ("readers", index, "zone"))] if reader.zone else []
    for index, door in enumerate(site.doors):
        names += [(name, ("doors", index, key)) for key, name in door.model_dump().items() if name]
    _check_zones(site)
    _check_doors(site)
    for name, place in names:
        try:
            identifier(name)
        except BadValue as error:
            raise _Problem(str(error).replace("{column}", str(place[-1])), *place) from None


def _check_zones(site: Site) -> None:
    zones: dict[str, str] = {}
    for index, reader in enumerate(site.readers):
        if reader.zone and reader.role in _DOOR_ROLES:
            cause = f"reader {reader.id!r} is a door, which lies between zones: name them under [[doors]]"
            raise _Problem(f"{cause}, and remove zone", "readers", index, "zone")
        if reader.zone and zones.setdefault(reader.home, reader.zone) != reader.zone:
            cause = f"another reader puts the location {reader.home!r} in the zone {zones[reader.home]!r}"
            raise _Problem(f"{cause}: give both one zone, or each its own location", "readers", index, "zone")


def _check_doors(site: Site) -> None:
    roles = {reader.home: reader.role for reader in site.readers if reader.role in _DOOR_ROLES}
    seen = set()
    for index, door in enumerate(site.doors):
        if door.location not in roles:
            close = difflib.get_close_matches(door.location, list(roles), 1)
            advice = f"did you mean {close[0]!r}?" if close else 'give its readers role = "door", "entry" or "exit"'
            raise _Problem(f"no door reader has the location {door.location!r}: {advice}", "doors", index, "location")
        if door.location in seen:
            raise _Problem(f"the door {door.location!r} is listed twice", "doors", index, "location")
        seen.add(door.location)
        if door.outside == (door.inside or (door.location if roles[door.location] == "door" else site.name)):
            cause = f"the door {door.location!r} has the zone {door.outside!r} on both sides: give inside another name"
            raise _Problem(cause, "doors", index, "outside")


def _explained(error: Any, given: dict[str, Any]) -> _Problem:
    place = [part for part in error["loc"] if part != "[key]"]
    if not place:  # The one check of the whole site: a reader that is listed twice.
        ids = [reader["id"] for reader in _tidied(given)["readers"]]
        first_at = {name: index for index, name in reversed(list(enumerate(ids)))}
        repeats = [index for index, name in enumerate(ids) if first_at[name] != index]
        return _Problem(error["msg"].removeprefix("Value error, "), "readers", *repeats[:1], "id")
    key = next(part for part in reversed(place) if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        known = list((Site if len(place) == 1 else _LISTS[place[0]][1]).model_fields)
        close = difflib.get_close_matches(key, known, 1)
        advice = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}"
        if len(place) > 1 and key in Site.model_fields and key != "name":
            advice = "it belongs above the first [[readers]]"
        return _Problem(f"unknown key {key!r}: {advice}", *place)
    if error["type"] == "missing":
        return _Problem(f"this {_LISTS[place[0]][0]} has no {key}", *place)
    if key == "readers":
        return _Problem("start each reader with a line [[readers]], and give it an id", *place)
    if key == "doors":
        return _Problem("start each door with a line [[doors]], and give it a location", *place)
    demand = re.sub(r"^(Input|String) should", "should", error["msg"]).replace(
        "have at least 1 character", "not be empty"
    )
    return _Problem(f"{key} {demand}, but is {str(error['input'])[:80]!r}", *place)


def line_of(place: Place, lines: list[str]) -> int:
    """The line of the deepest part of `place` that can be found. tomllib keeps no positions."""
    line = 0
    for depth, part in enumerate(place):
        if isinstance(part, int):
            starts = [n for n, text in enumerate(lines) if (table := _TABLE.match(text)) and _key(table[1]) == place[0]]
            # Readers can also be inline tables in one array.
            starts = starts or [n for n in range(line, len(lines)) for _ in re.findall(r"(?:^|[\[,])\s*\{", lines[n])]
            line = starts[part] if part < len(starts) else line
            continue
        spelled = "[ _-]".join(map(re.escape, part.split("_")))
        key = re.compile(rf"""(?:^|[\[{{,.])\s*["']?{spelled}["']?\s*[=\].]""", re.IGNORECASE)
        for number in range(line, len(lines)):
            if depth > 1 and number > line and lines[number].lstrip().startswith("[["):
                break
            if key.search(lines[number]) and not lines[number].lstrip().startswith("#"):
                line = number
                break
    return line + 1
