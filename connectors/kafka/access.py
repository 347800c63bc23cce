"""How to reach and log in to Kafka, told once for both the Python clients and Flink's connector."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ...errors import InputError

DEFAULT_SERVERS = "127.0.0.1:9092"

SHADED = "org.apache.flink.kafka.shaded.org.apache.kafka"
_LOGIN_MODULES = {
    "PLAIN": f"{SHADED}.common.security.plain.PlainLoginModule",
    "SCRAM-SHA-256": f"{SHADED}.common.security.scram.ScramLoginModule",
    "SCRAM-SHA-512": f"{SHADED}.common.security.scram.ScramLoginModule",
}
_CHOICES = {
    "security.protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl.mechanism": tuple(_LOGIN_MODULES),
}
# Each setting, with kafka-python's name for it.
_SETTINGS = {
    "bootstrap.servers": "bootstrap_servers",
    "security.protocol": "security_protocol",
    "sasl.mechanism": "sasl_mechanism",
    "sasl.username": "sasl_plain_username",
    "sasl.password": "sasl_plain_password",
    "ssl.ca.location": "ssl_cafile",
    "ssl.keystore.location": "ssl_certfile",
    "ssl.key.password": "ssl_password",
}
_FILES = ("ssl.ca.location", "ssl.keystore.location")
_SECRETS = ("sasl.username", "sasl.password", "ssl.key.password")
_SERVER = re.compile(r"[\w.\-\[\]:]+:\d{1,5}")


@dataclass(frozen=True)
class Access:
    """The settings of a `--kafka-config` file. No message, plan or repr ever holds one of their secrets."""

    settings: dict[str, str] = field(repr=False)
    file: Path | None = None

    @classmethod
    def of(cls, servers: str | None = None, file: Path | None = None) -> Self:
        """`servers` wins over the file's `bootstrap.servers`."""
        settings = _read(file) if file else {}
        servers = (servers or settings.get("bootstrap.servers") or DEFAULT_SERVERS).replace(" ", "")
        if not all(_SERVER.fullmatch(server) for server in servers.split(",")):
            raise InputError("Kafka's address must be HOST:PORT, or several with commas between them")
        return cls({**settings, "bootstrap.servers": servers}, file.absolute() if file else None)

    @property
    def servers(self) -> str:
        return self.settings["bootstrap.servers"]

    def for_python(self) -> dict[str, Any]:
        """Keyword arguments for kafka-python's clients."""
        return {_SETTINGS[key]: value for key, value in self.settings.items()}

    def for_flink(self) -> dict[str, str]:
        """Client properties for the connector. Secrets are references, which each client looks up in the file."""
        given = self.settings
        properties = {key: given[key] for key in ("bootstrap.servers", *_CHOICES) if key in given}
        secret = {key: f"${{file:{self.file}:{key}}}" for key in _SECRETS if key in given}
        if secret:
            properties["config.providers"] = "file"
            properties["config.providers.file.class"] = f"{SHADED}.common.config.provider.FileConfigProvider"
        if "sasl.mechanism" in given:
            login = f'username="{secret["sasl.username"]}" password="{secret["sasl.password"]}"'
            properties["sasl.jaas.config"] = f"{_LOGIN_MODULES[given['sasl.mechanism']]} required {login};"
        if "ssl.ca.location" in given:
            properties |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": given["ssl.ca.location"]}
        if "ssl.keystore.location" in given:
            properties |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": given["ssl.keystore.location"]}
        if "ssl.key.password" in given:
            properties["ssl.key.password"] = secret["ssl.key.password"]
        return properties


def _read(file: Path) -> dict[str, str]:
    try:
        lines = file.read_text(encoding="utf-8").split("\n")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"cannot be read as UTF-8 text ({type(error).__name__})", file) from None
    settings = {}
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.lstrip().startswith(("#", "!")):
            key, _, value = line.partition("=")
            settings[key.strip()] = _checked(key.strip(), value.lstrip(), file, number)
    uses_sasl = settings.get("security.protocol", "").startswith("SASL")
    for key in ("sasl.mechanism", "sasl.username", "sasl.password"):
        if uses_sasl != (key in settings):
            raise InputError(f"{key} goes together with a security.protocol of SASL_SSL or SASL_PLAINTEXT", file)
    if any(key in settings for key in _FILES) and not settings.get("security.protocol", "").endswith("SSL"):
        raise InputError("the ssl settings need a security.protocol of SSL or SASL_SSL", file)
    return settings


def _checked(key: str, value: str, file: Path, line: int) -> str:
    # The line is never quoted, since a mistyped one may well be the password.
    if key not in _SETTINGS:
        raise InputError(f"expected KEY=VALUE with one of the keys {', '.join(_SETTINGS)}", file, line)
    if key in _SECRETS:
        # Kafka pastes the value between the quotes of its login entry.
        if '"' in value or "\\" in value:
            raise InputError(f"{key} cannot hold a double quote or a backslash", file, line)
        return value
    value = value.strip()
    if key in _CHOICES and value.upper() not in _CHOICES[key]:
        raise InputError(f"{key} must be one of {', '.join(_CHOICES[key])}", file, line)
    if key in _FILES:
        if not (file.parent / value).is_file():
            raise InputError(f"{key} names no file", file, line)
        return str((file.parent / value).absolute())
    return value.upper() if key in _CHOICES else value
