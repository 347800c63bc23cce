"""How to reach and log in to Kafka, told once for both the Python clients and Flink's connector."""

import difflib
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
    "OAUTHBEARER": f"{SHADED}.common.security.oauthbearer.OAuthBearerLoginModule",
}
_OAUTH = {
    "sasl.login.callback.handler.class": f"{SHADED}.common.security.oauthbearer.OAuthBearerLoginCallbackHandler",
    # The default one loads a library that only brokers have.
    "sasl.oauthbearer.jwt.validator.class": f"{SHADED}.common.security.oauthbearer.ClientJwtValidator",
}
_UNSHADED = re.compile(r"(?<![\w.])org\.apache\.kafka(?=\.)")
_JAAS, _TOKEN_URL = "sasl.jaas.config", "sasl.oauthbearer.token.endpoint.url"
_CHOICES = {
    "security.protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl.mechanism": (*_LOGIN_MODULES, "GSSAPI", "AWS_MSK_IAM"),
}
# The settings that kafka-python gets, with its name for each. Flink's clients get all.
_SETTINGS = {
    "bootstrap.servers": "bootstrap_servers",
    "security.protocol": "security_protocol",
    "sasl.mechanism": "sasl_mechanism",
    "sasl.username": "sasl_plain_username",
    "sasl.password": "sasl_plain_password",
    "ssl.ca.location": "ssl_cafile",
    "ssl.keystore.location": "ssl_certfile",
    "ssl.key.password": "ssl_password",
    "sasl.kerberos.service.name": "sasl_kerberos_service_name",
}
# What the job's guarantees rest on.
_RESERVED = re.compile(
    r"acks|auto\.offset\.reset|enable\.(auto\.commit|idempotence)|group\.id|isolation\.level|transactional\.id"
    r"|partitioner\.class|(key|value)\.(de)?serializer|config\.providers.*"
)
_PROPERTY = re.compile(r"[a-z][a-z0-9]*(\.[a-z0-9]+)+|acks|retries")
_MAY_BE_SECRET = re.compile(r"password|secret|passphrase|jaas|user\.info|(keystore|private)\.key$")
_MISSPELT = 0.92
_BYTE_ORDER_MARK = "\ufeff"
_TRANSACTION_TIMEOUT, _BROKERS_LONGEST_MS = "transaction.timeout.ms", 900_000
_FILES = ("ssl.ca.location", "ssl.keystore.location")
_LOGIN = ("sasl.username", "sasl.password")
_SECRETS = ("sasl.username", "sasl.password", "ssl.key.password")
_SERVER = re.compile(r"[\w.\-\[\]:]+:\d{1,5}")


@dataclass(frozen=True)
class Access:
    """The settings of a `--kafka-config` file. No message, plan or repr ever holds one of their secrets."""

    settings: dict[str, str] = field(repr=False)
    file: Path | None = None
    replicas: int | None = None
    """Of each topic that is created. Default: the broker's."""

    @classmethod
    def of(cls, servers: str | None = None, file: Path | None = None, replicas: int | None = None) -> Self:
        """`servers` wins over the file's `bootstrap.servers`."""
        settings = _read(file) if file else {}
        servers = (servers or settings.get("bootstrap.servers") or DEFAULT_SERVERS).replace(" ", "")
        if not all(_SERVER.fullmatch(server) for server in servers.split(",")):
            raise InputError("Kafka's address must be HOST:PORT, or several with commas between them")
        return cls({**settings, "bootstrap.servers": servers}, file.absolute() if file else None, replicas)

    @property
    def servers(self) -> str:
        return self.settings["bootstrap.servers"]

    @property
    def uses_oauth(self) -> bool:
        return self.settings.get("sasl.mechanism") == "OAUTHBEARER"

    @property
    def transaction_timeout_ms(self) -> int:
        """After this the broker aborts results that no checkpoint has committed."""
        return int(self.settings.get(_TRANSACTION_TIMEOUT, _BROKERS_LONGEST_MS))

    def for_python(self) -> dict[str, Any]:
        """Keyword arguments for kafka-python's clients."""
        given = self.settings
        arguments: dict[str, Any] = {_SETTINGS[key]: value for key, value in given.items() if key in _SETTINGS}
        if self.uses_oauth:
            from .oauth import ClientCredentials

            login = given["sasl.username"], given["sasl.password"]
            scope = given.get("sasl.oauthbearer.scope")
            arguments["sasl_oauth_token_provider"] = ClientCredentials(given[_TOKEN_URL], login, scope)
        return arguments

    def for_flink(self) -> dict[str, str]:
        """Client properties for the connector. Secrets are references, which each client looks up in the file."""
        given = self.settings
        secret = {key: f"${{file:{self.file}:{key}}}" for key in given if key in _LOGIN or _MAY_BE_SECRET.search(key)}
        properties = {
            key: secret.get(key) or _UNSHADED.sub(SHADED, value)
            for key, value in given.items()
            if key not in (*_LOGIN, *_FILES)
        }
        if secret:
            properties["config.providers"] = "file"
            properties["config.providers.file.class"] = f"{SHADED}.common.config.provider.FileConfigProvider"
        if (mechanism := given.get("sasl.mechanism")) in _LOGIN_MODULES:
            names = ("clientId", "clientSecret") if self.uses_oauth else ("username", "password")
            login = " ".join(f'{name}="{secret[key]}"' for name, key in zip(names, _LOGIN, strict=True))
            properties[_JAAS] = f"{_LOGIN_MODULES[mechanism]} required {login};"
        if self.uses_oauth:
            properties = _OAUTH | properties
        if "ssl.ca.location" in given:
            properties |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": given["ssl.ca.location"]}
        if "ssl.keystore.location" in given:
            properties |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": given["ssl.keystore.location"]}
        return properties


def _read(file: Path) -> dict[str, str]:
    try:
        lines = file.read_text(encoding="utf-8").split("\n")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"cannot be read as UTF-8 text ({type(error).__name__})", file) from None
    if lines[0].startswith(_BYTE_ORDER_MARK):
        # Java's clients read the file too, and would take it for a part of the first key.
        raise InputError("starts with a byte order mark; save it as plain UTF-8", file)
    settings = {}
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if line.strip() and not line.lstrip().startswith(("#", "!")):
            key, equals, value = line.partition("=")
            while value.endswith("\\") and key.strip() not in _SECRETS:
                value = value[:-1] + next(numbered, (0, ""))[1].lstrip()
            settings[key.strip()] = _checked(key.strip() if equals else "", value.lstrip(), file, number)
    _check_login(settings, file)
    if any(key in settings for key in _FILES) and not settings.get("security.protocol", "").endswith("SSL"):
        raise InputError("the ssl settings need a security.protocol of SSL or SASL_SSL", file)
    return settings


def _check_login(settings: dict[str, str], file: Path) -> None:
    uses_sasl, mechanism = settings.get("security.protocol", "").startswith("SASL"), settings.get("sasl.mechanism")
    has_login = mechanism is None or mechanism in _LOGIN_MODULES
    if has_login and _JAAS in settings:
        raise InputError(f"give sasl.username and sasl.password in place of {_JAAS}", file)
    for key in ("sasl.mechanism", *(_LOGIN if has_login else ())):
        if uses_sasl != (key in settings):
            raise InputError(f"{key} goes together with a security.protocol of SASL_SSL or SASL_PLAINTEXT", file)
    needed = {"OAUTHBEARER": _TOKEN_URL, "GSSAPI": "sasl.kerberos.service.name", "AWS_MSK_IAM": _JAAS}
    if mechanism in needed and needed[mechanism] not in settings:
        raise InputError(f"the mechanism {mechanism} needs {needed[mechanism]}", file)


def _checked(key: str, value: str, file: Path, line: int) -> str:
    # The line is never quoted, since a mistyped one may well be the password.
    if not _PROPERTY.fullmatch(key):
        raise InputError("expected KEY=VALUE, with a property of Kafka's clients as the key", file, line)
    if key not in _SETTINGS and (meant := difflib.get_close_matches(key, _SETTINGS, 1, _MISSPELT)):
        raise InputError(f"expected KEY=VALUE, and this key seems to be a misspelt {meant[0]}", file, line)
    if _RESERVED.fullmatch(key):
        raise InputError(f"remove {key}: the job sets it so that nothing is lost or repeated", file, line)
    if key in _SECRETS:
        # Kafka pastes the value between the quotes of its login entry.
        if '"' in value or "\\" in value:
            raise InputError(f"{key} cannot hold a double quote or a backslash", file, line)
        return value
    value = value.strip()
    if key in _CHOICES and value.upper() not in _CHOICES[key]:
        raise InputError(f"{key} must be one of {', '.join(_CHOICES[key])}", file, line)
    if key == _TRANSACTION_TIMEOUT and not value.isdecimal():
        raise InputError(f"{key} must be a number", file, line)
    if key in _FILES:
        if not (file.parent / value).is_file():
            raise InputError(f"{key} names no file", file, line)
        return str((file.parent / value).absolute())
    return value.upper() if key in _CHOICES else value
