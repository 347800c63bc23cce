"""The columns of each kind of file, and the names that they go by."""

import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from ....errors import InputError
from .options import InputOptions

# Each list is in order of preference. The reader's own clock comes before that of whatever logged the read.
_FIRST_SEEN = "firstseentimestamputc firstseentimestamp firstseentime firstseenutc firstseen"
_LAST_SEEN = _FIRST_SEEN.replace("first", "last")
_READER_TIME = (
    f"{_FIRST_SEEN} readertimestamp readertime devicetimestamp devicetime tagtimestamp {_LAST_SEEN} "
    "readtimestamp readtime readat seenat scantime scannedat eventtime "
)
_TIME = (
    "time timestamp datetime ts timeutc timestamputc utctime utc localtime timems timestampms timestampus "
    "timestampns epoch epochms unixtime measuredat recordedat zeit zeitstempel uhrzeit hora fechahora datahora "
    "horodatage heure dateandtime datumzeit datumuhrzeit dateheure dataora fechatiempo "
    "receivedat createdat loggedat hosttime servertime logtime"
)
_DATE = "date readdate scandate datum fecha"
_TAG = "tagid epchex idhex epc epc96 tagepc epcid epccode epcdata epcuri tag rfidtag rfid taguid uid hextagid"
_READER = "readerid readername reader hostname readerhostname deviceid devicename device host readerip readpoint leser"
_LOCATION = "location locationid locationname zone place room ort standort"
# What follows a name: a unit or a zone, in brackets or not.
_QUALIFIER = re.compile(r"[(\[°º˚℃℉].*|[\s,](?:gmt|utc)\b.*|,\s*(?:deg|dbm).*", re.IGNORECASE)
# Loggers decorate the names of their columns in too many ways to list.
_A_TEMPERATURE = re.compile(r"(?<![a-z])temp(?![a-z])|temp[eé]rat|温度|температура|[°º˚] ?[cf]\b|[℃℉]", re.IGNORECASE)
_A_STAMP = re.compile(r"^timestamp\b|date[ _/-]?time|gmt ?[+-]|^时间|^日時", re.IGNORECASE)
_NO_READING = re.compile(
    r"dew|dwpt|taupunkt|rosée|alarm|limit|set ?p|unit|(?<![a-z])(?:min|max|high|low)", re.IGNORECASE
)
_HEADINGS_SHOWN = 20


@dataclass(frozen=True)
class Layout:
    """One kind of table."""

    name: str
    """That of its file in a site folder."""
    aliases: Mapping[str, str]
    required: tuple[tuple[str, ...], ...]
    """Of each group, one column must be there."""
    keeps_further_columns: bool = False
    chosen: Mapping[str, str] = field(default_factory=dict)
    """The user's heading or number for a column, which comes before the aliases."""
    binding: frozenset[str] = frozenset()
    """The chosen columns that were meant for this table. The others count only if it has such a heading."""

    @property
    def is_reads(self) -> bool:
        return self.name == "reads"

    def under(self, options: InputOptions) -> Self:
        """As the flags change it. A `--column` that names no table is meant for the first that has such a column."""
        chosen, binding = {}, set()
        for name in self.aliases:
            if own := options.columns.get(f"{self.name}.{name}"):
                chosen[name] = own
                binding.add(name)
            elif general := options.columns.get(name):
                is_first = next(one for one in LAYOUTS if name in one.aliases).name == self.name
                # A logger's file that is named after its place needs no tag, and may number its rows under any name.
                is_wanted = name != "tag_id" or any(name in group for group in self.required)
                if is_wanted and (is_first or not general.isdecimal()):
                    chosen[name] = general
                if is_first and name not in options.columns_met and (self.is_reads or general.isdecimal()):
                    binding.add(name)
        layout = replace(self, chosen=chosen, binding=frozenset(binding))
        return layout.without("reader_id") if self.is_reads and options.reader else layout

    def without(self, name: str) -> Self:
        """For a file that need not have this column."""
        return replace(self, required=tuple(group for group in self.required if name not in group))

    @property
    def is_numbered(self) -> bool:
        """Whether the user gave the columns by number, so that the file needs no header."""
        return all(self.chosen.get(group[0], "").isdecimal() for group in self.required if len(group) == 1)

    def match(self, headings: Sequence[str], *, ordered: bool = True) -> dict[str, int]:
        """Which heading is which of our columns. Unless they are `ordered`, a number is no position."""
        spellings = [_spellings(heading) for heading in headings]
        found: dict[str, int] = {}
        for name, wanted in self.chosen.items():
            by_position = ordered and self.is_numbered and wanted.isdecimal() and not counts_from_zero(headings)
            places = [place for place, heading in enumerate(headings) if heading == wanted and not by_position]
            if not wanted.isdecimal():
                places += [place for place, known in enumerate(spellings) if _key(wanted) in known]
            elif ordered and 0 < int(wanted) <= len(headings):
                places.append(int(wanted) - 1)
            # One table's Date may be the whole time, while another has its Time beside it.
            is_half = name == "time" and name not in self.binding and _key(wanted) in _DATE.split()
            if places and not is_half:
                found[name] = places[0]
        for name, aliases in self.aliases.items():
            if name in found or name in self.binding:
                continue
            free = [place for place in range(len(headings)) if place not in found.values()]
            ranked = [place for alias in aliases.split() for place in free if alias in spellings[place]]
            if name == "time" and "temp" in self.aliases:
                ranked += [place for place in free if _A_STAMP.search(headings[place])]
            elif name == "temp":
                ranked += [place for place in free if is_temperature(headings[place])]
                # Beside an unknown column, which may say what was measured, a value could be anything.
                is_plain = "unit" in found or len(free) == 1
                ranked += [place for place in free if "value" in spellings[place] and is_plain]
            if ranked:
                found[name] = ranked[0]
        if "date" in found and "time" not in found and "time" not in self.binding:
            found["time"] = found.pop("date")
        # Only a time that is called first seen starts a stay, unless the user says so.
        is_first_seen = "time" in found and spellings[found["time"]] & {*_FIRST_SEEN.split()}
        if "last_seen" not in self.chosen and not is_first_seen:
            found.pop("last_seen", None)
        return found

    def absent(self, found: Container[str]) -> list[str]:
        """The required columns that are not there."""
        return [group[0] for group in self.required if not any(name in found for name in group)]

    def missing(self, found: Container[str]) -> list[str]:
        """The columns that are required, or that the user named, and are not there."""
        return list(dict.fromkeys(self.absent(found) + sorted(name for name in self.binding if name not in found)))

    def met_by(self, headings: Mapping[str, str]) -> set[str]:
        """The columns that were found under the user's name for them."""
        return {name for name, wanted in self.chosen.items() if _key(wanted) in _spellings(headings.get(name, ""))}

    def columns(self, headings: Sequence[str], file: str, line: int | None) -> dict[str, int]:
        """The place of each column to be read, or an error that names all that are missing."""
        found = self.match(headings)
        if missing := self.missing(found):
            raise InputError(self._explain(missing, headings), file, line)
        for name, place in found.items():
            if name not in self.chosen and [_key(heading) for heading in headings].count(_key(headings[place])) > 1:
                cause = f"two columns are named {headings[place]!r}: choose one with {self.flag(name)}=NUMBER"
                raise InputError(cause, file, line)
        if self.keeps_further_columns:
            for place, heading in enumerate(headings):
                if place not in found.values() and heading.strip():
                    found.setdefault(further_name(heading), place)
        return found

    def flag(self, name: str) -> str:
        """The flag that names a column of this table and of no other."""
        return f"--column {name}" if self.is_reads else f"--column {self.name}.{name}"

    def advice(self, missing: Sequence[str], theirs: str = "NAME") -> str:
        """What to do about columns that were not found."""
        flags = " ".join(f"{self.flag(name)}={theirs}" for name in missing)
        further = (
            _IF_THERE_IS_NONE.get((self.name, name))
            for name in missing
            if theirs == "NAME" or name not in ("time", "tag_id")
        )
        return ". ".join([f"If the file has {'them' if missing[1:] else 'it'}, give {flags}", *filter(None, further)])

    def _explain(self, missing: list[str], headings: Sequence[str]) -> str:
        shown = ", ".join(repr(heading[:40]) for heading in headings[:_HEADINGS_SHOWN])
        wrong = [f"{self.flag(name)}={self.chosen[name]}" for name in missing if name in self.binding]
        absent = [name for name in missing if name not in self.binding]
        causes = [f"no {name} column" for name in absent] + [f"no column for {flag}" for flag in wrong]
        return f"{', '.join(causes)} among {shown}" + (f". {self.advice(absent)}" if absent else "")


def with_advice(reason: str, layout: Layout) -> str:
    """The reason why every row was set aside, with what to do if that is a lack of fields."""
    names = [part.removeprefix("no ") for part in reason.split(", ")]
    return f"{reason}. {layout.advice(names)}" if set(names) <= layout.aliases.keys() else reason


def further_name(heading: str) -> str:
    """The name by which queries know a further column of the catalog: `Best Before` is `best_before`."""
    heading = unicodedata.normalize("NFC", heading.strip())
    if heading.isidentifier() and heading[0].islower():
        return heading
    return re.sub(r"\W+", "_", heading.lower()).strip("_") or heading


def counts_from_zero(headings: Sequence[str]) -> bool:
    """Whether this is the header that pandas makes up."""
    return all(heading == str(place) for place, heading in enumerate(headings))


def is_temperature(heading: str) -> bool:
    """Whether a heading is that of a logger's channel, and not of a limit or of something worked out from it."""
    return bool(_A_TEMPERATURE.search(heading)) and not _NO_READING.search(heading.partition("(")[0])


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def _spellings(heading: str) -> set[str]:
    """A heading whole, without its unit (`RSSI [dBm]`), and without the objects that hold it (`data.idHex`)."""
    path = _QUALIFIER.sub("", heading).split(".")
    return {_key(heading), _key(path[-1]), _key("".join(path[-2:]))} - {""}


TIME_COLUMNS = ("time", "last_seen")
READS_LAYOUT = Layout(
    "reads",
    {
        "time": _READER_TIME + _TIME,
        "last_seen": _LAST_SEEN,
        "date": _DATE,
        "tag_id": _TAG,
        "reader_id": _READER + " macaddress mac",
        "antenna": "antenna antennaport antennaid antennaportnumber antennanumber antennano ant antid antenne antena "
        "antennaname",
        "rssi": "rssi rssidbm peakrssi peakrssidbm peakrssicdbm peakrssiindbm impinjpeakrssi rss signalstrength signal",
        "user_memory": "usermemory usermemoryhex userdata user",
        "tid": "tidhex tid fastid",
        "sender": "topic mqtttopic",
    },
    (("time",), ("tag_id",), ("reader_id", "antenna", "sender")),
)
CATALOG_LAYOUT = Layout(
    "tags",
    {"tag_id": _TAG + " id", "kind": "kind tagkind level packaginglevel", "type": "type producttype category typ"},
    (("tag_id",), ("kind",)),
    keeps_further_columns=True,
)
SENSORS_LAYOUT = Layout(
    "temperature",
    {
        "time": _TIME,
        "date": _DATE,
        "sensor_id": "sensorid sensor sensorname deviceid device logger probe",
        "location": _LOCATION,
        "tag_id": _TAG,
        "unit": "tempunit temperatureunit unit units unitofmeasurement uom scale einheit unité unidad",
        "temp": "temp temperature tempc temperaturec celsius tempf temperaturef fahrenheit temperatur temperatura",
    },
    (("time",), ("location", "tag_id"), ("temp",)),
)
POSITIONS_LAYOUT = Layout(
    "positions",
    {"time": _TIME, "date": _DATE, "reader_id": _READER, "location": _LOCATION},
    (("time",), ("reader_id",), ("location",)),
)
ROUTES_LAYOUT = Layout(
    "routes",
    {"tag_id": _TAG, "site": "site sitename", "location": _LOCATION, "step": "step order sequence"},
    (("tag_id",), ("location",)),
)
LAYOUTS = (READS_LAYOUT, CATALOG_LAYOUT, SENSORS_LAYOUT, POSITIONS_LAYOUT, ROUTES_LAYOUT)
_IF_THERE_IS_NONE = {
    ("reads", "time"): "Each read needs its own time: export the log of reads, not a summary of tags",
    ("reads", "tag_id"): "If the reports hold no EPC, set the reader to send it",
    ("reads", "reader_id"): "If one reader made the whole file, give --reader NAME",
    ("tags", "kind"): "Else add a column kind, which may be empty where the EPC tells",
    ("temperature", "location"): "If one logger made the whole file, name it after its place: temperature/PLACE.csv",
}
