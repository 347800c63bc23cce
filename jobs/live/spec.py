"""All that a live job is made from. Building one needs no JVM."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...connectors.input import InputOptions, SiteInput, open_site
from ...connectors.kafka.access import Access
from ...connectors.kafka.topics import DEFAULT_PREFIX, INPUTS, OUTPUTS, Topics
from ...errors import InputError
from ...inference.handoff import next_sites
from ...inference.settings import Settings
from ...sql.selection import Queries, select
from ...udfs.live.site_clock import Timing


@dataclass(frozen=True)
class LiveSite:
    given: SiteInput
    queries: Queries
    peers: tuple[str, ...] = ()
    """The sites that it asks about arriving objects, and whose lookups it answers."""
    reads_topic: str | None = None
    """A topic of someone else's, which is read beside the site's own."""

    @property
    def name(self) -> str:
        return self.given.site.name

    @property
    def routes(self) -> dict[str, str]:
        """The next site of each object whose route names one."""
        return next_sites(self.given.routes, self.name)


@dataclass(frozen=True)
class LiveJob:
    name: str
    sites: tuple[LiveSite, ...]
    settings: Settings
    kafka: Access | None
    """None if the tables of `ddl` are all the input and output."""
    prefix: str = DEFAULT_PREFIX
    ddl: Path | None = None
    timing: Timing = field(default_factory=Timing)

    def topics(self, site: LiveSite) -> Topics:
        return Topics(site.name, self.prefix)

    def origin(self, site: LiveSite) -> str:
        """What tells this site's state from that of a namesake in another job."""
        return self.topics(site)["job"] if self.kafka else f"job {self.name}"

    def rights(self) -> dict[str, tuple[str, ...]]:
        """What the job does with each topic. Its sink reads which transactions are open in those that it writes."""
        rights: dict[str, tuple[str, ...]] = dict.fromkeys(self.all_topics(), ("Write",))
        for site in self.sites:
            rights |= {self.topics(site)[kind]: ("Read", "Write") for kind in (*INPUTS, *OUTPUTS)}
            rights |= {site.reads_topic: ("Read",)} if site.reads_topic else {}
        return rights

    def all_topics(self) -> list[str]:
        """Every topic that the job writes to."""
        names = []
        for site in self.sites:
            names += [self.topics(site)[kind] for kind in (*INPUTS, *OUTPUTS)]
            others = {*site.peers, *site.routes.values(), site.given.site.next_site}
            names += [Topics(other, self.prefix)[kind] for other in others if other for kind in ("handoffs", "lookups")]
        return names


def open_sites(
    paths: Sequence[Path],
    options: InputOptions,
    query_files: Sequence[Path],
    parameters: Sequence[str],
    peers: Sequence[str] | None,
    retention_s: int | None = None,
) -> tuple[LiveSite, ...]:
    """Read each site's files and the queries. The sites are peers of each other, unless `peers` is None."""
    for path in paths:
        if path.is_file() and path.suffix.lower() != ".toml":
            raise InputError("a live site is a folder or its site.toml; send reads with `rfinfer publish`", path)
    opened = [open_site(path, options) for path in paths]
    names = [given.site.name for given in opened]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two sites are called {repeated[0]!r}; give each a name of its own in site.toml")
    return tuple(
        LiveSite(
            given,
            select(
                query_files, parameters, catalog=given.catalog, routes=given.routes, live=True, retention_s=retention_s
            ),
            () if peers is None else tuple(sorted({*names, *peers} - {given.site.name})),
        )
        for given in opened
    )


def with_reads_topics(sites: Sequence[LiveSite], given: Sequence[str], prefix: str) -> tuple[LiveSite, ...]:
    """Give the sites their topics from `SITE=TOPIC`, or a single site from `TOPIC`."""
    by_name = {site.name: site for site in sites}
    for pair in given:
        name, _, topic = pair.rpartition("=")
        site = sites[0] if not name and len(sites) == 1 else by_name.get(name)
        if site is None or not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
            raise InputError(f"--reads-topic takes SITE=TOPIC with one of the sites {', '.join(by_name)}, not {pair!r}")
        if by_name[site.name].reads_topic:
            raise InputError(f"--reads-topic is given twice for {site.name}, which takes one")
        if any(topic == Topics(other, prefix)[kind] for other in by_name for kind in (*INPUTS, *OUTPUTS)):
            raise InputError(f"{topic} is one of the job's own topics; to only read it, choose another --topic-prefix")
        by_name[site.name] = replace(site, reads_topic=topic)
    return tuple(by_name.values())
