"""The constants of the default model. Evidence and costs are in nats, durations in seconds."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """A named tuple, so that kernels can take it."""

    # Paths (E-step)
    enter_cost: float = 5.0
    """For arriving at one particular location."""
    opening_cost: float = 1.0
    """The same at the start of a recording: what is read just after was probably there all along."""
    leave_cost: float = 1.5
    """For leaving one, plus the logarithm of the time spent there: what has rested long is likely to go on resting."""
    transit_s: int = 45
    """When nothing saw an object leave, it is taken to have left this long before it turns up elsewhere."""
    stray_rate: float = 1e-4
    """The chance that a reader hears a tag that is out of its range."""
    leak_rate: float = 0.03
    """The same for several tags together, of which one may have been taken out, or a belt hears the next case."""
    independent_tags: float = 8.0
    """Tags in one container fade together, so that any number of them count as this many at most."""
    rssi_per_db: float = 0.15
    """Evidence for a reader's location from each dB by which a read is stronger than the tag's mean."""
    rssi_limit_db: float = 10.0
    independent_rssi: float = 8.0
    """A resting tag's signal strength repeats itself, so that one stay's reads count as this many at most."""

    # Containment (M-step)
    stray_concentration: float = 10.0
    """Of the Beta distribution of a tag's stray rate. Low, because a reader that heard it once will again."""
    belt_stray_rate: float = 0.01
    """A belt hears what is queueing for it."""
    pass_weight: float = 15.0
    """Evidence from each read for the container that a photocell saw pass nearest to it."""
    new_rates_cost: float = 5.0
    """Prior evidence against a tag's rates changing while it stays in its container."""
    stretch_limit: float = 7.0
    """The most that an object may pay for a container's stay having been longer than its own tags say."""
    weak_gain: float = 0.12
    """How often a weak tag is read, relative to others."""
    weak_cost: float = 3.0
    loose_cost: float = 2.0
    """Prior evidence against an object being in no container."""
    untagged_cost: float = 4.0
    """Prior evidence against a made-up container of one member. It falls as members join."""
    sure: float = 0.9
    """The confidence from which an item is trusted to say where its container is."""
    doubt: float = 14.0
    """A candidate that is further behind than this is out of the running."""
    probation_s: int = 180
    """For this long after its first read, an object's container is worked out afresh in every round."""
    suspicion: float = 6.0
    """Evidence from missed reads that gets a settled object examined again."""
    threshold_margin: float = 9.0
    """Added to the sampled change threshold: a site makes hundreds of times more tests than there are samples."""
    rejoin_threshold: float = 4.0
    """The change threshold for an object that was taken out of a container and seems to be in one again."""
    handoff_trust: float = 20.0
    """The most that another site's weights can say, so that local reads can overrule them."""
    iterations: int = 6
    least_group: int = 3
    """Objects that must move as one to be given a made-up container."""

    # Learning
    default_read_rate: float = 0.7
    least_overlap: float = 0.02
    given_weight: float = 200.0
    """A rate in site.toml counts as this many interrogations of one tag."""
    most_weight: float = 20_000.0
    """Interrogations of one tag that a location's rates remember."""
    gain_memory: float = 300.0
    """Expected reads that a tag's gain remembers."""
    default_dispersion: float = 0.2
    """The correlation between two reads of one resting tag by one reader, until it is learned."""
    least_dispersion: float = 0.02
    outage_evidence: float = 12.0
    """Reads that must be missing before a reader is taken to be down."""
    outage_hold_s: int = 3600
    """How long objects are kept in place by an outage that no other reader can confirm."""

    # Lifetimes
    depart_s: int = 600
    """Time at no reader after which an object is handed off without having passed an exit."""
    forget_departed_s: int = 3600
    forget_missing_s: int = 86_400
    forget_arrival_s: int = 30 * 86_400
