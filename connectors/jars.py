"""The JVM libraries that live operation needs, by Maven coordinates: fetched on first need, then cached."""

import fcntl
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from ..errors import RfinferError


@dataclass(frozen=True)
class Library:
    """A Maven artifact, with or without the artifacts that it depends on."""

    coordinates: str
    transitive: bool = False

    @property
    def folder_name(self) -> str:
        _group, artifact, version = self.coordinates.split(":")
        return f"{artifact}-{version}"


KAFKA_CONNECTOR = Library("org.apache.flink:flink-sql-connector-kafka:5.0.0-2.2")
# The connector's OAuth login reads JSON with this, and does not bring it.
KAFKA_OAUTH = Library("com.fasterxml.jackson.core:jackson-databind:2.21.2", transitive=True)
KAFKA_BROKER = Library("org.apache.kafka:kafka_2.13:4.2.1", transitive=True)
KAFKA_BROKER_LOGGING = Library("org.apache.logging.log4j:log4j-slf4j-impl:2.25.4")
# Only the tests need this one: it holds the schema of a FlinkDeployment.
KUBERNETES_OPERATOR_API = Library("org.apache.flink:flink-kubernetes-operator-api:1.10.0")

_TIMEOUT_S = 60


def cache_folder() -> Path:
    """Where the libraries are kept, each in a folder of its own."""
    if given := os.environ.get("RFINFER_JARS"):
        return Path(given).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rfinfer" / "jars"


def jars(library: Library) -> list[Path]:
    """The library's jar files. A folder that is already there is used as it is, with no network."""
    folder = cache_folder() / library.folder_name
    if not any(folder.glob("*.jar")):
        try:
            _fill(folder, library)
        except (OSError, RuntimeError, ValueError, ElementTree.ParseError) as error:
            raise RfinferError(
                f"could not fetch {library.coordinates} into {folder} ({type(error).__name__}). Set "
                "RFINFER_MAVEN_MIRROR to a repository that this machine reaches, or run `rfinfer jars` on another "
                "machine, copy the folder here and name it in RFINFER_JARS"
            ) from error
    return sorted(folder.glob("*.jar"))


def _fill(folder: Path, library: Library) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if any(folder.glob("*.jar")):
            return
        # The resolver writes downloads in place, so one that is cut short must never reach the cache.
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".fetching-") as scratch:
            whole = Path(scratch, "whole")
            whole.mkdir()
            for jar in _download(library, Path(scratch, "repository")):
                shutil.copyfile(jar, whole / jar.name)
            whole.replace(folder)


def _download(library: Library, repository: Path) -> list[Path]:
    from jgo.maven import MavenContext
    from jgo.parse import Coordinate

    mirror = _mirror()
    maven = MavenContext(
        repo_cache=repository, remote_repos={"central": mirror.rstrip("/")} if mirror else None, timeout=_TIMEOUT_S
    )
    wanted = [maven.create_dependency(Coordinate.parse(library.coordinates))]
    if library.transitive:
        _, needed = maven.resolver.resolve(wanted)
        wanted += [dependency for dependency in needed if dependency.scope in ("compile", "runtime")]
    return [dependency.artifact.resolve() for dependency in wanted]


def _mirror() -> str | None:
    """The repository that the user has put in place of Maven's default one, if any."""
    if given := os.environ.get("RFINFER_MAVEN_MIRROR"):
        return given
    settings = Path.home() / ".m2" / "settings.xml"
    if not settings.is_file():
        return None
    for mirror in ElementTree.parse(settings).findall(".//{*}mirror"):
        replaced = {name.strip() for name in mirror.findtext("{*}mirrorOf", "").split(",")}
        if replaced & {"*", "external:*", "central"} and "!central" not in replaced:
            return mirror.findtext("{*}url", "").strip()
    return None
