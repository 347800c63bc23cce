import random

import jsonschema
import pytest

from rfinfer.connectors.epcis import epc_uri
from rfinfer.connectors.input import load_site
from rfinfer.connectors.output import SiteResult, read_site
from rfinfer.errors import InputError
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import PASSES
from rfinfer.inference.tracker import Tracker
from support.epcis import document_of, final_containment, replayed_containment, validate
from support.outputs import publish, result, table

SITE = Site(
    name="dc 1",
    timezone="America/St_Johns",
    readers=(
        Reader(id="in", role="entry"),
        Reader(id="r/1", location="rack", role="shelf"),
        Reader(id="out", role="exit"),
        Reader(id="out 2", role="exit"),
        Reader(id="cold", role="door"),
        Reader(id="tunnel", role="belt"),
    ),
)
JOURNEY = [
    (0, "a", "item", "in", "box", 0.5),
    (0, "b", "item", "in", "box", 0.9),
    (10, "a", "item", "belt", "box", 1.0),
    (20, "a", "item", "rack", "box", 1.0),
    (30, "a", "item", "rack", "crate", 0.8),
    (40, "a", "item", "out", "crate", 1.0),
    (50, "a", "item", "", "crate", 1.0),
]
URIS = {
    "3034257BF7194E4000001A85": "urn:epc:id:sgtin:0614141.812345.6789",
    "3174257BF4499602D2000000": "urn:epc:id:sscc:0614141.1234567890",
    "3674257BF6B7A659B2C2BF100000000000000000000000000000": "urn:epc:id:sgtin:0614141.712345.32a%2Fb",
    # The first one with another filter value; one that goes on after its 96 bits; an invalid partition; no EPC.
    "3054257BF7194E4000001A85": "urn:epc:raw:96.x3054257BF7194E4000001A85",
    "3034257BF7194E4000001A86FFFF": "urn:epc:raw:112.x3034257BF7194E4000001A86FFFF",
    "303C257BF7194E4000001A85": "urn:epc:raw:96.x303C257BF7194E4000001A85",
    "E2801160600002084D5A1B3C": "urn:epc:raw:96.xE2801160600002084D5A1B3C",
    "urn:epc:id:giai:0614141.X1": "urn:epc:id:giai:0614141.X1",
    '=Kühl "box" #1/2%': "urn:rfinfer:tag/%3DK%C3%BChl%20%22box%22%20%231%2F2%25",
    "urn:with space": "urn:rfinfer:tag/urn%3Awith%20space",
}


@pytest.fixture
def output_of(tmp_path):
    def output(rows, site=SITE, passes=None):
        """`passes` are of time, tag, location and direction. Without them, the results have no such file."""
        passed = table(PASSES, [(*row, "", 1.0, True) for row in passes or ()])
        folder = publish(tmp_path, result(site, rows, passes=passed)).site_path(site.name)
        if passes is None:
            (folder / "passes.csv").unlink()
        return read_site(folder)

    return output


def events_in(output, **options):
    return document_of(output, **options)["epcisBody"]["eventList"]


def random_rows(seed):
    rng = random.Random(seed)
    places, containers = ["", "in", "rack", "out", "a <b>"], ["", *list(URIS)[:4]]
    return [
        (time, tag_id, "item", rng.choice(places), rng.choice(containers), rng.random())
        for time in range(20)
        for tag_id in rng.sample(list(URIS), 5)
    ]


def test_a_journey_through_a_site(output_of):
    events = events_in(output_of(JOURNEY))
    assert [(event["action"], event["bizStep"], event.get("rfinfer:confidence")) for event in events] == [
        ("OBSERVE", "receiving", None),
        ("ADD", "packing", 0.5),
        ("OBSERVE", "arriving", None),
        ("OBSERVE", "storing", None),
        ("DELETE", "unpacking", 0.8),
        ("ADD", "packing", 0.8),
        ("OBSERVE", "shipping", None),
    ]
    assert events[0]["epcList"] == events[1]["childEPCs"] == ["urn:rfinfer:tag/a", "urn:rfinfer:tag/b"]
    assert (events[0]["eventTime"], events[0]["eventTimeZoneOffset"]) == ("2026-03-02T00:00:00.000Z", "-03:30")
    assert events[3]["bizLocation"] == {"id": "urn:rfinfer:location/dc%201/rack"}
    assert [(event["disposition"], "bizLocation" in event) for event in events[-1:]] == [("in_transit", False)]


def test_at_a_door_only_a_pass_is_a_step(output_of):
    passes = [(1.25, "a", "in", "in"), (1.25, "unheard", "in", "in"), (41.5, "a", "out", "out")]
    events = [event for event in events_in(output_of(JOURNEY, passes=passes)) if event["action"] == "OBSERVE"]
    assert [
        (event["eventTime"][17:], event["bizStep"], event["readPoint"]["id"].split("/")[-1]) for event in events
    ] == [
        ("01.250Z", "receiving", "in"),
        ("10.000Z", "arriving", "belt"),
        ("20.000Z", "storing", "rack"),
        ("40.000Z", "departing", "rack"),
        ("41.500Z", "shipping", "out"),
    ]
    assert events[0]["epcList"] == ["urn:rfinfer:tag/a", "urn:rfinfer:tag/unheard"]


@pytest.mark.parametrize(
    ("passes", "steps"),
    [
        ([(0, "out", "out"), (60, "out", "in"), (90, "out", "out")], ["shipping", "void_shipping", "shipping"]),
        ([(0, "out", "out"), (86_400, "out", "in")], ["shipping", "receiving"]),
        ([(0, "out", ""), (60, "out 2", "in")], ["shipping", "receiving"]),
        ([(0, "out", "in")], ["receiving"]),
        ([(0, "in", ""), (9, "in", "out")], ["receiving", "departing"]),
        ([(0, "cold", "in"), (9, "cold", "out"), (20, "tunnel", "")], ["arriving", "departing", "arriving"]),
    ],
)
def test_the_step_of_a_pass_follows_its_direction(output_of, passes, steps):
    events = events_in(output_of([], passes=[(time, "a", *where) for time, *where in passes]))
    assert [event["bizStep"] for event in events] == steps
    assert [event["disposition"] == "in_transit" for event in events] == [step == "shipping" for step in steps]


def test_every_tag_gets_a_uri_of_its_own(output_of):
    events = events_in(output_of([(time, tag_id, "item", "in", "", 1.0) for time, tag_id in enumerate(URIS)]))
    assert [event["epcList"][0] for event in events] == list(URIS.values())


def test_no_random_id_breaks_the_decoder():
    rng = random.Random(3)
    ids = [f"{rng.randrange(0x2C, 0x42):X}{rng.randbytes(rng.choice([7, 11, 25])).hex().upper()}" for _ in range(1500)]
    uris = [uri for uri in map(epc_uri, ids) if uri]
    assert len(uris) > 20
    assert all(uri.startswith("urn:epc:id:") and jsonschema.FormatChecker(["uri"]).conforms(uri, "uri") for uri in uris)


def test_a_base_uri_of_ones_own(output_of):
    first = events_in(output_of(JOURNEY), base_uri="https://id.example.com")[0]
    assert first["epcList"][0] == "https://id.example.com/tag/a"
    assert first["readPoint"]["id"] == "https://id.example.com/location/dc%201/in"
    with pytest.raises(InputError, match="is no URI"):
        events_in(output_of(JOURNEY), base_uri="my company")


def test_event_ids_are_distinct_and_stay_when_the_recording_grows(output_of):
    def ids(rows, site=SITE):
        return [event["eventID"] for event in events_in(output_of(rows, site))]

    whole = ids(JOURNEY)
    assert len(set(whole)) == len(whole)
    assert ids([(*row[:5], 0.1) for row in JOURNEY[:4]]) == whole[:4]
    assert not set(ids(JOURNEY, SITE.model_copy(update={"name": "dc 2"}))) & set(whole)


@pytest.mark.parametrize("seed", range(5))
def test_replaying_the_aggregations_gives_the_final_containment(output_of, seed):
    output = output_of(random_rows(seed))
    assert replayed_containment(document_of(output)) == final_containment(output.events, URIS.get)


@pytest.mark.parametrize("rows", [[], JOURNEY, random_rows(0)], ids=["empty", "journey", "random"])
def test_the_document_follows_the_standards_schema(output_of, shared_data, rows):
    validate(document_of(output_of(rows)), shared_data)
    passes = [(1, "a", "out", "out"), (2, "a", "out", "in"), (3, "a", "cold", "out")]
    validate(document_of(output_of(rows, passes=passes)), shared_data)


@pytest.mark.parametrize("site", ["conveyor", "quadrants", "lab/dc-1", "chain/dc-1"])
def test_what_is_inferred_from_a_recording_makes_a_valid_document(shared_data, tmp_path, site):
    (tmp_path / "scratch").mkdir()
    given, recording = load_site(shared_data / site, tmp_path / "scratch")
    settings = Settings()
    found = combine(replay(Tracker(given.site, settings, given.catalog), recording.table(), settings.round_s))
    output = read_site(
        publish(tmp_path / "out", SiteResult(given.site, recording.reads, found.events, passes=found.passes)).path
    )
    document = document_of(output)
    validate(document, shared_data)
    expected = final_containment(output.events, lambda tag_id: epc_uri(tag_id) or f"urn:rfinfer:tag/{tag_id}")
    assert replayed_containment(document) == expected
