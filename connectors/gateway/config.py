"""The readers that the gateway connects to, from its file and its flags."""

import difflib
import re
import ssl
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from ...errors import InputError
from ..input.base.rows import BadValue
from ..input.site.site_toml import line_of, read_toml
from ..input.text.cells import identifier

_URL = re.compile(r"(?:(?P<scheme>[A-Za-z]+)://)?(?P<authority>[^/]*)/?(?P<path>.*)", re.DOTALL)
_TOPIC = re.compile(r"(?:(?:[^/+#\0]*|\+)/)*(?:[^/+#\0]*|\+|#)")


class Endpoint(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str
    username: str | None
    password: str | None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class _Source(BaseModel):
    """One entry of the file. Its key for the way, such as `llrp`, is `address` here."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)
    PORTS: ClassVar[dict[str, int]]
    """By scheme. The first is the default."""

    id: str = ""
    address: str = Field(repr=False)

    @field_validator("id")
    @classmethod
    def _check_id(cls, name: str) -> str:
        return reader_name(name)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not self.name:
            raise ValueError("this reader has no id")
        return self

    @property
    def name(self) -> str:
        """What notices call the connection."""
        return self.id

    @property
    def endpoint(self) -> Endpoint:
        # A topic may hold `#` and `?`, so that the whole is no URL.
        found = _URL.fullmatch(self.address.strip())
        assert found is not None
        scheme = (found["scheme"] or next(iter(self.PORTS))).lower()
        if scheme not in self.PORTS:
            raise ValueError(f"the address should start with {' or '.join(f'{one}://' for one in self.PORTS)}")
        try:
            parts = urlsplit(f"//{found['authority']}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            host = ""
        if not re.fullmatch(r"[\w.:%-]+", host):
            raise ValueError("the address should be HOST or HOST:PORT; write / # ? in a password as %2F %23 %3F")
        login = (None if part is None else unquote(part) for part in (parts.username, parts.password))
        return Endpoint(scheme, host, port or self.PORTS[scheme], found["path"], *login)

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        _ = self.endpoint
        return self


class _WithLogin(_Source):
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    ca_file: Path | None = None
    verify: bool = True

    @property
    def login(self) -> tuple[str, str] | None:
        username = self.username or self.endpoint.username
        return (username, self.password or self.endpoint.password or "") if username else None

    def tls(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.ca_file)
        if not self.verify:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.password and not self.login:
            raise ValueError("a password needs a username")
        try:
            if self.ca_file:
                self.tls()
        except OSError as error:
            raise ValueError(f"ca_file {self.ca_file} gives no certificate: {error.strerror}") from None
        return self


class Llrp(_Source):
    PORTS = {"llrp": 5084}

    antennas: tuple[Annotated[int, Field(ge=1, le=65_535)], ...] = ()
    session: int = Field(default=1, ge=0, le=3)
    configure: bool = True
    timeout: float = Field(default=15, ge=0.3, le=3600)


class R700(_WithLogin):
    PORTS = {"https": 443, "http": 80}

    preset: str | None = None
    timeout: float = Field(default=150, ge=0.3, le=3600)


class Mqtt(_WithLogin):
    PORTS = {"mqtt": 1883, "mqtts": 8883}

    will_topic: str | None = None
    version: Literal["5", "3.1.1"] = "5"

    @property
    def name(self) -> str:
        return self.id or f"{self.endpoint.scheme}://{self.endpoint}/{self.endpoint.path}"

    @field_validator("version", mode="before")
    @classmethod
    def _as_text(cls, version: object) -> str:
        return str(version).removesuffix(".0")

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        for topic in (self.endpoint.path, *filter(None, [self.will_topic])):
            if not topic or not _TOPIC.fullmatch(topic):
                raise ValueError("give a topic, as in mqtt://HOST/rfid/+/events; + is a whole level, and # the last")
            if not self.id and not {"+", "#"} & set(topic.split("/")):
                raise ValueError("give this reader an id, or put + in the topic where the readers' names stand")
        return self


Source = Llrp | R700 | Mqtt
WAYS: dict[str, type[Source]] = {"llrp": Llrp, "r700": R700, "mqtt": Mqtt}


def reader_name(text: str) -> str:
    """Raises `ValueError` for text that cannot be a reader's id."""
    try:
        return identifier(text.strip())
    except BadValue as error:
        raise ValueError(str(error).replace("{column}", "the reader's name")) from None


def read_sources(file: Path | None, flags: Mapping[str, Iterable[str]]) -> list[Source]:
    """`flags` has, for each way, values of the form NAME=ADDRESS."""
    sources = _from_file(file) if file else []
    for way, values in flags.items():
        for value in values:
            name, address = value.split("=", 1) if re.match(r"[^:=]*=", value) else ("", value)
            try:
                sources.append(WAYS[way](id=name, address=address))
            except ValidationError as error:
                raise InputError(f"--{way} NAME=ADDRESS: {_explained(error, way)[0]}") from None
    seen: dict[object, Source] = {}
    for source in sources:
        # Two connections to one LLRP reader would shut each other out, and two to a stream double its reads.
        for key in (source.name, (type(source), source.endpoint[1:4])):
            if (other := seen.setdefault(key, source)) is not source:
                same = "is listed twice" if key == source.name else f"has the same address as {other.name!r}"
                raise InputError(f"the reader {source.name!r} {same}", file)
    return sources


def _from_file(file: Path) -> list[Source]:
    given, lines = read_toml(file)
    given = _with_plain_keys(given)
    entries = given.pop("readers", [])
    if given or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        key = next(iter(given), "readers")
        cause = f"{key!r} cannot stand here: this file lists connections, each under a line [[readers]]"
        raise InputError(f"{cause}. A site.toml goes with --site", file, line_of([key], lines))
    if not entries:
        raise InputError("this file lists no reader. If all of them POST, leave it out", file)
    sources = []
    for index, entry in enumerate(map(_with_plain_keys, entries)):
        ways = [way for way in WAYS if way in entry]
        if len(ways) != 1 or "address" in entry:
            cause = 'give this reader one of the keys llrp, r700 and mqtt, as in llrp = "10.0.0.11"'
            raise InputError(f"{cause}. A reader that POSTs needs no entry", file, line_of(["readers", index], lines))
        entry["address"] = entry.pop(ways[0])
        if isinstance(entry.get("ca_file"), str):
            entry["ca_file"] = file.parent / entry["ca_file"]
        try:
            sources.append(WAYS[ways[0]].model_validate(entry))
        except ValidationError as error:
            cause, key = _explained(error, ways[0])
            raise InputError(cause, file, line_of(["readers", index, key], lines)) from None
    return sources


def _with_plain_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {re.sub(r"[ -]", "_", key.strip().lower()): value for key, value in table.items()}


def _explained(error: ValidationError, way: str) -> tuple[str, str]:
    """The cause, and the key that it is about. It quotes no value, which could be a password."""
    first = error.errors()[0]
    key = str(first["loc"][0]).replace("address", way) if first["loc"] else way
    if first["type"] == "extra_forbidden":
        known = [name for name in WAYS[way].model_fields if name != "address"]
        close = difflib.get_close_matches(key, known, 1)
        advice = f"did you mean {close[0]!r}?" if close else f"the keys for {way} are {', '.join(known)}"
        return f"unknown key {key!r}: {advice}", key
    return re.sub(r"^Input", key, first["msg"].removeprefix("Value error, ")).replace("tuple", "list"), key
