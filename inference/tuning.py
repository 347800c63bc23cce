"""The constants of the default model. Evidence and costs are in nats, durations in seconds.

Those in `Tuning` define the model, and docs/model.md uses their names. Those after it steer the search for the best
explanation and what is learned of readers.
"""

from .native.jit import Constants


class Tuning(Constants):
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
    rssi_per_db: float = 0.07
    """Evidence for a reader's location from each dB by which a read is stronger than the tag's mean."""
    rssi_limit_db: float = 10.0
    cross_read_rate: float = 0.1
    """The least rate that is expected of another location's reader, for a tag that its own reader hears better."""
    cross_read_db: float = 12.0
    """A read that is within this of the readers' sensitivity may have come through a wall."""
    antenna_gain_weight: float = 30.0
    most_antenna_gain_db: float = 4.0
    """An antenna's gain is taken to be like the others' with the weight of so many reads, and at most this far off."""
    independent_rssi: float = 8.0
    """A resting tag's signal strength repeats itself, so that one stay's reads count as this many at most."""

    # Passes
    least_range_db: float = 15.0
    """A reader's sensitivity is at least this far below its strongest read. A read without RSSI has this height."""
    rest_bin_s: int = 10
    rest_bins: int = 5
    """A tag rests near an antenna that hears it in this many bins out of one less than twice as many."""
    rest_margin_db: float = 3.0
    """How far a resting tag's signal may rise above its usual peaks without having moved."""
    standing_share: float = 0.75
    """Goods that rest with this share of a pass's height are in the gate."""
    burst_gap_s: float = 8.0
    """A longer silence ends a burst."""
    burst_reach_s: float = 4.0
    """Reads further than this from a burst's middle do not time it."""
    db_per_decade: float = 20.0
    """In timing a burst, a read that is so much higher weighs ten times as much: reads weigh by their amplitude."""
    later_db: float = 2.0
    most_later_s: float = 10.0
    """Of the reports that a move sets off, the strongest tells where it ended, with so much for each later second."""
    report_evidence: float = 14.0
    """Against that report being a stray, however weak it is: a tag is first heard at the edge of a reader's range."""
    default_spread_s: float = 1.0
    least_spread_s: float = 0.15
    """Of a burst's reads, where no tag is read twice, and at least."""
    arrival_spread_s: float = 8.0
    """Of the times at which a reader that reports on change first hears the tags of one load."""
    carton_spread: float = 0.45
    pallet_spread: float = 0.8
    """How far a tag's own middle is from its load's, in spreads of a burst: on a belt, and at a door."""
    timing_freedom: float = 20.0
    """The degrees of freedom of the Student's t distribution of a sighting's time."""
    load_cost: float = 4.0
    """Prior evidence against one more load."""
    least_height_share: float = 0.6
    height_evidence: float = 10.0
    """A large load with this share of the typical height is as likely to have passed as not; and the slope of that."""
    least_balance: float = 0.5
    balance_evidence: float = 15.0
    """The same for the ratio of its heights on the two sides of a door."""
    gate_likeness: float = 0.9
    gate_trust: float = 30_000.0
    """A gate's typical pass is at least this share of that of its kind, until it has had bursts of so much mass."""
    gate_memory: float = 1e6
    """The mass of bursts that a gate's typical pass remembers."""
    direction_errors: float = 0.9
    """Standard errors by which one side must lead, for the sides to tell the direction."""
    shown_spreads: float = 1.7
    least_shown_s: float = 1.5
    """A load is shown at the gate for this many spreads before and after its pass, and at least this long."""
    same_pass_s: float = 10.0
    """One object's passes at one gate are further apart than this."""
    least_sighting: float = 3.0
    full_sighting: float = 17.0
    """Evidence against a sighting being a stray: of the faintest, and of one that has the typical mass."""
    outshone_evidence: float = 1.5
    """The same for a report that a stronger one elsewhere outshines."""
    on_the_way_cost: float = 4.0
    """For the strongest report of a move to come from a reader on the way."""
    repeat_cost: float = 5.0
    """For a reader that reports on change to tell again of a tag that has stayed."""
    pass_cost: float = 7.0
    """For making one particular pass."""
    member_vote: float = 2.5
    member_veto: float = 2.0
    """The most that one tag's sighting says for its container having passed, and what its absence says against."""

    # Link level
    level_spread_db: float = 7.0
    """Of a tag's link level from one stay or pass to the next."""
    level_persistence: float = 0.7
    """How much of a tag's level, relative to others', is the tag's own and not its place's."""
    least_unheard: float = 0.03
    """The chance that even a strong tag is never heard in a stay or pass."""
    settling_s: int = 20
    """For this long at each end of a stay a tag may still be moving, and so be heard by a link that is dead at rest."""
    transit_read_cost: float = 2.0
    transit_stray_cost: float = 6.0
    """For such a read by a reader of the stay, and for one by a reader on the way."""
    most_resting_reads: int = 200
    """With more reads than this in the recent history, the Viterbi algorithm is trusted on a lone tag's moves."""
    dead_link_concentration: float = 2.0
    """Where rates are spread more widely than this, links are often dead, and a lone tag may stay put unheard."""
    marginal_db: float = 3.0
    """A link that is within this of the readers' sensitivity may die at any time."""
    hold_s: int = 7200
    """For how long such a tag is held."""

    # Containment (M-step)
    stray_concentration: float = 10.0
    """Of the Beta distribution of a tag's stray rate. Low, because a reader that heard it once will again."""
    new_rates_cost: float = 5.0
    """Prior evidence against a tag's rates changing while it stays in its container."""
    weak_gain: float = 0.12
    """How often a weak tag is read, relative to others."""
    weak_cost: float = 3.0
    known_gain_reads: int = 20
    """Reads after which a tag is known not to be weak, if it does not seem so."""
    least_misfit: float = 1.5
    """No change is looked for where a container that sets off fits an object's reads within this of its own path."""
    loose_share: float = 0.3
    """Of the objects at a site, until that is learned."""
    loose_share_weight: float = 0.5
    loose_share_limits: tuple[float, float] = (0.005, 0.95)
    unheard_container: float = 0.2
    """The chance that a container's tag has not been heard yet, or that it has none."""
    change_cost: float = 3.0
    removal_cost: float = 6.0
    """For leaving or joining a container, on top of any move, and for vanishing from one that rests."""
    unseen_change_cost: float = 4.3
    """The same out of sight. It is more than any miss costs, so that a tag that is not heard passes with its load."""
    join_cost: float = 4.5
    """Prior evidence against a loose object being put into a container that it comes to, where half are loose."""
    most_loose_arrival_cost: float = 7.0
    """Where nearly all are packed the evidence is for that, and so against arriving anywhere loose: at most this."""
    repack_s: int = 86_400
    """Items that are out of sight for this long may have changed container as easily as at rest. For less, less so."""
    opening_s: int = 30
    """What is first read this soon after the recording began has not just arrived."""
    untagged_cost: float = 4.0
    """Prior evidence against a made-up container of one member. It falls as members join."""
    least_untagged_cost: float = 0.5
    sure: float = 0.9
    """The confidence from which an item is trusted to say where its container is."""
    doubt: float = 14.0
    """A candidate that is further behind than this is out of the running."""
    suspicion: float = 6.0
    """Evidence against a container that gets a settled object examined again, or searched for a change."""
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
    most_dispersion: float = 0.75
    outage_evidence: float = 12.0
    """Reads that must be missing before a reader is taken to be down."""
    outage_hold_s: int = 3600
    """How long objects are kept in place by an outage that no other reader can confirm."""
    least_single_reports: int = 3
    """Tags that a reader must tell of once and never again, for a notice that it seems to report on change."""

    # Lifetimes
    well_read: float = 0.5
    """The gain from which a tag's silence says something."""
    depart_s: int = 600
    """Time at no reader after which an object is handed off without having passed an exit."""
    forget_departed_s: int = 3600
    forget_arrival_s: int = 30 * 86_400


# Paths
HIGHEST_RATE = 0.98
"""No reader is trusted to read a tag more often than this."""
LEAST_READS_PER_TAG = 1 / 16
"""A reader's location is considered for a set of tags only if it read them this often."""
DOUBLED_STRAY_RATE = 0.1
"""The stray rate of an id that two tags share."""
FADES = (1 / 3, 1 / 9)
"""Gains to try for a lone tag that seems to leave a location and come back."""
ALIGNED_PERIODS = 4
"""Stays that begin and end within so many periods of each other are taken to be the same."""
FIRM_ITEMS = 5
"""A path that rests on so many items that are surely the container's own needs no aligning."""

# Which objects and containers are examined
NEAR_S = 15
"""A container is a candidate if it was at a read's location within this time."""
SIGHTING_VOTE = 4.0
"""In ranking candidates, a sighting counts as this many reads by different readers."""
SWITCH_MARGIN = 0.3
"""How far ahead a candidate must be to replace the present container."""
SMALL_CONTAINER = 3
"""With up to this many items, one of them can drag the container's path along and so confirm itself."""
ASTRAY_READS = 3
"""Strays from which a container's tag is taken to be somewhere other than its contents."""
ASTRAY_SHARE = 0.2
"""If they are not its last reads, they must be this share of those since the first."""
SETTLING_READS = 12
"""Reads of a case's tag among its items after which it is known to be theirs."""
WELL_READ = 8
"""Reads of a case's tag that give it a path of its own."""
DOUBLED_ALTERNATIONS = 12
DOUBLED_WITHIN_S = 15
RARE_RATE = 0.1
"""Two tags share an id if it alternates so often, and so fast, between readers that overlap less than this."""
ESTABLISHED_STAYS = 2
"""After so many stays and passes in a container, leaving it is a change and not a correction."""

# Groups of objects
GROUP_MISFIT = 12.0
"""How much worse than its own path another object's may fit, for the two to be taken as moving together."""
SAME_FIT = 6.0
"""A case's tag belongs to a made-up container whose path fits it within this of its own, which was fitted to it."""
MOST_CONFLICTS = 0.1
"""The share of an object's reads that may be away from a container that held it all along."""
UNPACKED_SHARE = 0.8
"""A case that this share of its items leave has been unpacked."""
LEAVERS_PER_STAYER = 1.5
"""With more of its items leaving than this, a case whose tag is silent has gone with them."""

# Interrogations and outages
SHORTEST_PAUSE_S, LONGEST_PAUSE_S = 5, 30
"""A silence of such a length, with the same tags before and after, is a pause of the reader."""
SHORTEST_SCAN_S = 10
"""A mobile reader that hears nothing at a stop is taken to have tried for this long."""
LEAST_MISSED, LEAST_SILENCE_S, LEAST_REST_S = 3, 10, 30
"""An outage lasts so many interrogations and seconds, and its witnesses had been resting for so long."""
PROBE_S, PROBE_INTERROGATIONS = 60, 6
"""How far before and after its start their reads are compared: the longer of the two."""
LEAST_NEARBY_TAGS, LEAST_VANISHED_TAGS = 3, 5
"""The tags that it takes, if neighbours still hear them and if none does."""
TOGETHER_S = 20
"""Carriers that arrived within this time of each other may be one load."""

# Measuring read rates
RATE_ITERATIONS = 2
"""Rates are measured again after this many of a round's M-steps."""
KNOWN_RATES_WEIGHT = 1000
"""Interrogations of one tag from which a location's rates count as known."""
SAMPLED_CARRIERS = 32
"""Of the carriers that move to where rates are known, about this many are sampled."""
SAMPLING_TURN_S = 6 * 3600
"""Carriers that rest take turns, so that rates follow a reader that degrades."""
LARGE_CASE = 50
"""With more new items to a case than this, most are loose, and are sampled without waiting for their cases."""
SPELL_BREAK_TRIALS = 20
"""A spell ends when this many interrogations of the tag set's tags in a row bring no read."""
LEAST_SHARE_OF_TAGS = 0.15
"""A reader that hears fewer of a container's tags is hearing one that has left, not the container."""
NEXT_STOP_S = 15
"""How long before and after a stop a mobile reader may hear the same tags."""
GUESS_WEIGHT = 0.01
"""Of a guess at a location's rates from those of its neighbour."""
UNLISTED_RATE = 0.01
"""Of an overlap that site.toml leaves out where it gives others."""
DB_PER_RATE = 10.0
"""In choosing the best reader, this much signal strength is worth as much as reading the tag every time."""
DEFAULT_RATE_WEIGHT = 5.0
"""The default rate counts as this many interrogations of one tag."""
LEAST_OWN_RATE = 0.01
LEAST_KEPT_RATE = 0.002
"""The lowest rate of a reader at its own location, and the lowest that is remembered of any."""
DISPERSION_PRIOR_WEIGHT, DISPERSION_MOST_WEIGHT = 2.0, 2000.0
"""The weight of the default dispersion, and the most that is remembered of the measured one."""

# Stored goods
DORMANT_S = 3600
"""After this long out of sight an object takes no part in rounds, until it is read or has a deadline."""
DORMANT_BLOCK = 2048
"""So many become dormant at once. Fewer cost a round next to nothing."""
