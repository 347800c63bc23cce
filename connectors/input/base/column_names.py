"""The columns of each kind of file, and the names that they go by."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ....errors import InputError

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
    "horodatage heure receivedat createdat loggedat hosttime servertime logtime"
)
_DATE = "date readdate datum fecha"
_TAG = "tagid epchex idhex epc epc96 tagepc epcid epccode epcdata epcuri tag rfidtag rfid taguid uid"
_READER = "readerid readername reader hostname readerhostname deviceid devicename device host readerip readpoint leser"
_LOCATION = "location locationid locationname zone place room ort standort"


@dataclass(frozen=True)
class Layout:
    """One kind of table."""

    holds: str
    aliases: Mapping[str, str]
    required: tuple[tuple[str, ...], ...]
    """Of each group, one column must be there."""
    keeps_further_columns: bool = False

    @property
    def is_reads(self) -> bool:
        """`--column` is binding for reads. The other files follow it where they have such a column."""
        return self.holds == "reads"

    def match(self, headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
        """Which heading is which of our columns. `chosen` is the user's word, and comes first."""
        spellings = [_spellings(heading) for heading in headings]
        found: dict[str, int] = {}
        for name, wanted in chosen.items():
            places = [place for place, known in enumerate(spellings) if _key(wanted) in known]
            if self.is_reads and wanted.isdecimal() and not places and 0 < int(wanted) <= len(headings):
                places = [int(wanted) - 1]
            if name in self.aliases and places:
                found[name] = places[0]
        for name, aliases in self.aliases.items():
            if name in found or (name in chosen and self.is_reads):
                continue
            free = [place for place in range(len(headings)) if place not in found.values()]
            ranked = (place for alias in aliases.split() for place in free if alias in spellings[place])
            if (place := next(ranked, None)) is not None:
                found[name] = place
        if "date" in found and "time" not in found and "time" not in chosen:
            found["time"] = found.pop("date")
        # Only a time that is called first seen starts a stay, unless the user says so.
        if "last_seen" not in chosen and not ("time" in found and spellings[found["time"]] & {*_FIRST_SEEN.split()}):
            found.pop("last_seen", None)
        return found

    def missing(self, found: Mapping[str, int], chosen: Mapping[str, str]) -> list[str]:
        """The columns that are required, or that the user named, and are not there."""
        absent = [group[0] for group in self.required if not any(name in found for name in group)]
        named = [name for name in chosen if self.is_reads and name in self.aliases and name not in found]
        return list(dict.fromkeys(absent + named))

    def columns(
        self, headings: Sequence[str], chosen: Mapping[str, str], file: str, line: int | None
    ) -> dict[str, int]:
        """The place of each column to be read, or an error that names what is missing."""
        found = self.match(headings, chosen)
        if missing := self.missing(found, chosen):
            raise InputError(self._explain(missing[0], headings, chosen), file, line)
        for name, place in found.items():
            if name not in chosen and [_key(heading) for heading in headings].count(_key(headings[place])) > 1:
                raise InputError(f"two columns are named {headings[place]!r}: rename or remove one", file, line)
        if self.keeps_further_columns:
            for place, heading in enumerate(headings):
                if place not in found.values() and heading.strip():
                    found.setdefault(further_name(heading), place)
        return found

    def _explain(self, name: str, headings: Sequence[str], chosen: Mapping[str, str]) -> str:
        shown = ", ".join(repr(heading[:40]) for heading in headings[:20])
        if name in chosen:
            return f"--column {name}={chosen[name]} matches none of the columns {shown}"
        cause = f"no {name} column among {shown}. If it has another name, give --column {name}=NAME"
        if self.is_reads and name == "time":
            return f"{cause}. Each read needs its own time: export the log of reads, not a summary of tags"
        if name == "reader_id" and self.is_reads:
            return f"{cause}; if one reader made the whole file, give --reader NAME"
        return cause


def further_name(heading: str) -> str:
    """The name by which queries know a further column of the catalog: `Best Before` is `best_before`."""
    heading = unicodedata.normalize("NFC", heading.strip())
    if heading.isidentifier() and heading[0].islower():
        return heading
    return re.sub(r"\W+", "_", heading.lower()).strip("_") or heading


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def _spellings(heading: str) -> set[str]:
    """A heading whole, without its unit (`RSSI [dBm]`), and without the objects that hold it (`data.idHex`)."""
    path = re.sub(r"[(\[].*|[°℃℉].*", "", heading).split(".")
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
    },
    (("time",), ("tag_id",), ("reader_id", "antenna")),
)
CATALOG_LAYOUT = Layout(
    "tags",
    {"tag_id": _TAG + " id", "kind": "kind tagkind level packaginglevel", "type": "type producttype category typ"},
    (("tag_id",), ("kind",)),
    keeps_further_columns=True,
)
SENSORS_LAYOUT = Layout(
    "temperatures",
    {
        "time": _TIME,
        "date": _DATE,
        "sensor_id": "sensorid sensor sensorname deviceid device logger probe",
        "location": _LOCATION,
        "temp": "temp temperature tempc temperaturec celsius tempf temperaturef fahrenheit temperatur temperatura",
    },
    (("time",), ("location",), ("temp",)),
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
COLUMN_NAMES = tuple(
    dict.fromkeys(name for one in (READS_LAYOUT, CATALOG_LAYOUT, SENSORS_LAYOUT) for name in one.aliases)
)
