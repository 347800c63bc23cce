"""The report in a real browser."""

import shutil
from functools import partial

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from rfinfer.connectors.output import SiteResult
from rfinfer.console.report import write_report
from rfinfer.console.report.limits import Limits
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import CATALOG, CHANGES, EVIDENCE, NOTICES, PASSES, SENSORS, STOCK
from support.browser import chromium, rows
from support.outputs import at, large_result, publish, result, table

pytestmark = [pytest.mark.slow, pytest.mark.beside]

TAG, PALLET = "3034257BF7194E4000001A85", "3174257BF4499602D2000000"
WEST = result(
    Site(name="west", readers=(Reader(id="rack", role="shelf", period=10, read_rate=0.8, overlap={"door": 0.25}),)),
    [
        (0, TAG, "item", "door", "freezer-1", 0.5),
        (0, "stays", "item", "rack", "freezer-1", 1.0),
        (0, "freezer-1", "case", "rack", PALLET, 1.0),
        (100, TAG, "item", "rack", "freezer-1", 1.0),
        (1000, TAG, "item", "rack", "box-2", 0.97),
        (2000, TAG, "item", "", "box-2", 1.0),
    ],
    changes=table(CHANGES, [(1000, TAG, "freezer-1", "box-2", 1200)]),
    evidence=table(
        EVIDENCE,
        [
            (1200, TAG, candidate, time, evidence)
            for candidate, curve in {"freezer-1": (0, 0, -30), "box-2": (-20, -20, 0), "": (-5, -9, -40)}.items()
            for time, evidence in zip((800, 1000, 1200), curve, strict=True)
        ],
    ),
    notices=table(NOTICES, [(300, "reader_down", "rack", ""), (700, "reader_up", "rack", "")]),
    catalog=table(CATALOG, [(TAG, "item", "frozen")]),
    sensors=table(SENSORS, [(time, "t", "rack", 4.5 if time != 1500 else 9.0) for time in range(0, 2001, 50)]),
    details={"queries": {"off_route": "no routes.csv"}},
)
EAST = result(
    "east",
    [(3000, TAG, "item", "dock", "box-2", 1.0)],
    alerts={
        "thawed": pa.table({"time": [at(5000)], "tag_id": [TAG], "since": [at(1000)], "temps": [[4.5, 9.0, 21.0]]})
    },
    sensors=table(SENSORS, [(2500, "t", "dock", 21.0), (6000, "t", "dock", 21.0), (3000, "t", "other", -30.0)]),
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def report(browser, tmp_path):
    """Opens the report of some results offline, and fails the test on a script error or any request."""
    page = browser.new_page(offline=True)
    troubles = []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))

    def opened(*results, **limits):
        folder = publish(tmp_path / "out", *results, report=partial(write_report, limits=Limits(**limits)))
        page.goto(shutil.copy(folder.report_path, tmp_path / "alone.html").as_uri())
        expect(page.locator("h1")).to_be_visible(timeout=30_000)
        return page

    yield opened
    page.close()
    assert not troubles


def readout(page, section, share):
    """What the section's chart says with the pointer at this share of its width."""
    chart = page.locator(f"#{section} .chart")
    chart.hover(position={"x": chart.bounding_box()["width"] * share, "y": 80})
    return chart.locator(".readout").text_content().partition(": ")[2]


def test_the_overview(report):
    page = report(WEST, EAST)
    assert page.locator("h2").all_inner_texts() == [
        "Incidents",
        "Alerts",
        "Changes of container",
        "Stock by location",
        "Readers",
        "Run",
    ]
    expect(page.locator(".notice")).to_have_count(0)
    assert [readout(page, "alerts", share) for share in (0.1, 0.9)] == ["4.5 °C", "21 °C"]
    assert page.locator("#changes .legend li").all_inner_texts() == ["box-2 new", "freezer-1 old", "in no container"]
    assert [readout(page, "changes", share) for share in (0.1, 0.99)] == ["-20, 0, -5", "0, -30, -40"]
    assert [row[:6] for row in rows(page, "stock")] == [
        ["rack", "2", "1", "1", "0", "3"],
        ["door", "0", "0", "0", "0", "1"],
    ]
    assert rows(page, "readers") == [
        ["rack", "shelf", "1 outage 2026-03-02 00:05:00 for 6 min 40 s", "10 s", "80%", "door 25%"]
    ]
    assert rows(page, "run") == [["off_route", "not run: no routes.csv"]]
    page.locator("#stock").get_by_role("button", name="east").click()
    assert rows(page, "stock")[0][:2] == ["dock", "1"]


def cold_store():
    """Two products are stored unheard while the store fails and its sensor has a gap. A third is missing."""
    stored = [(0, tag_id, "item", "", "", 1.0, "store") for tag_id in ("A", "B", "=C")]
    thawed = {"time": [at(20_000), at(20_060)], "tag_id": ["A", "B"], "since": [at(0), at(60)]}
    return result(
        Site(name="dc", timezone="Asia/Kolkata"),
        stored,
        stock=table(STOCK, [(*row, 21_600 if row[1] == "A" else 0, "gate") for row in stored]),
        notices=table(NOTICES, [(5000, "sensor_silent", "t", "store")]),
        catalog=table(CATALOG, [("A", "item", "frozen"), ("B", "item", "frozen")]),
        sensors=table(
            SENSORS, [(time, "t", "store", 14.0) for time in range(0, 22_000, 500) if not 5000 < time < 15_000]
        ),
        alerts={"thawed": pa.table(thawed), "missing": pa.table({"time": [at(1800)], "tag_id": ["=C"]})},
        details={"parameters": {"thawed": {"product": "frozen", "above_c": 0, "hours": 5.5}}},
    )


def test_a_manager_sees_incidents_stock_and_what_is_missing_in_local_time(report):
    page, midnight = report(cold_store()), "2026-03-02 05:30:00"
    expect(page.locator("main")).to_contain_text("to 2026-03-02 11:30:00. All times are Asia/Kolkata")
    expect(page.locator(".figure", has_text="Silent sensors").locator("b")).to_have_text("1")
    assert page.locator("nav a:visible").all_inner_texts()[:5] == ["Incidents", "Missing", "Alerts", "Changes", "Zones"]
    incident = ["thawed", "store", "frozen", "2", "above 0 °C, 5.5 h", midnight, "2026-03-02 11:03:20"]
    assert rows(page, "incidents") == [incident]
    assert [row[:4] for row in rows(page, "zones")] == [
        ["store", "\u2013", "item", "1"],
        ["store", "frozen", "item", "2"],
    ]
    assert rows(page, "missing") == [["=C", "\u2013", "store", "gate", midnight]]
    assert [readout(page, "alerts", share) for share in (0.2, 0.5, 0.8)] == ["14 °C", "not measured", "14 °C"]
    assert page.locator("#alerts .chart .line").get_attribute("d").count("M") == 2


def test_a_table_is_saved_with_its_texts_as_texts(report):
    page = report(cold_store())
    with page.expect_download() as download:
        page.locator("#missing").get_by_role("button", name="Save as CSV").click()
    assert download.value.suggested_filename == "missing.csv"
    assert download.value.path().read_text("utf-8-sig").splitlines()[1].startswith('"\'=C",')


def test_passes_are_shown_by_load_and_a_reader_that_reports_once_is_explained(report):
    passes = [(5, "pallet", "dock", "out", "", 1.0, True), (6, "A", "dock", "out", "pallet", 1.0, False)]
    notices = table(NOTICES, [(9, "reports_once", "rack", "")])
    page = report(EAST, result(passes=table(PASSES, [*passes, (70, "A", "belt", "", "", 1.0, True)]), notices=notices))
    assert rows(page, "passes") == [
        ["2026-03-02 00:01:10", "belt", "\u2013", "A", "1 of 1"],
        ["2026-03-02 00:00:05", "dock", "out", "pallet", "1 of 2"],
    ]
    page.locator("#run").get_by_role("button", name="dc-1").click()
    expect(page.locator("#run")).to_contain_text('rackNever repeats a tag. It may need reports = "on-change"')


def test_from_a_search_to_a_tag_its_container_and_back(report):
    page = report(WEST, EAST)
    for text in ("1a85", "FROZEN"):
        page.get_by_role("searchbox").fill(text)
        assert rows(page, "found") == [[TAG, "item", "frozen", "east", "dock", "box-2"]]
    page.keyboard.press("Enter")
    assert [row[2:6] for row in rows(page, "path")] == [
        ["west", "door", "freezer-1", "50%"],
        ["west", "rack", "freezer-1", "100%"],
        ["west", "rack", "box-2", "97%"],
        ["west", "at no reader", "box-2", "100%"],
        ["east", "dock", "box-2", "100%"],
    ]
    page.locator("#path").get_by_role("link", name="freezer-1").first.click()
    assert [(row[0], row[4]) for row in rows(page, "contents")] == [("stays", "the end"), (TAG, "2026-03-02 00:16:40")]
    page.locator("#path").get_by_role("link", name="rack").click()
    assert [row[0] for row in rows(page, "here")] == ["freezer-1", "stays", TAG]
    page.go_back()
    expect(page.locator("h1")).to_contain_text("freezer-1")
    spellings = {
        "3034 257b f719 4e40 0000 1a85": TAG,
        "urn:epc:id:sscc:0614141.1234567890": PALLET,
        "urn:epc:tag:sgtin-96:1.0614141.812345.6789": TAG,
    }
    for text, tag_id in spellings.items():
        page.get_by_role("searchbox").fill(text)
        expect(page.locator("h1 .id")).to_have_text(tag_id)


def test_an_exposure_that_began_outside_the_report_shows_the_alerts_own_temperatures(report):
    page = report(EAST)
    assert [readout(page, "alerts", share) for share in (0.1, 0.7)] == ["4.5 °C", "9 °C"]


def test_users_text_stays_text(report):
    text = '</script></title></noscript><img src=x onerror="document.title=1"><!-- $title & =#%'
    page = report(
        result(
            Site(name=text, readers=(Reader(id=text, overlap={text: 0.5}),)),
            [(0, text, "item", text, "__proto__", 1.0)],
            changes=table(CHANGES, [(0, text, text, "__proto__", 1)]),
            alerts={text: pa.table({"tag_id": [text], text: [text], "temps": [text], "since": [text]})},
            notices=table(NOTICES, [(0, text, text, text)]),
            catalog=table(CATALOG, [(text, "item", text)]),
            passes=table(PASSES, [(0, text, text, text, "", 1.0, True)]),
            details={"warnings": [text]},
        )
    )
    expect(page.locator("h1")).to_have_text(text)
    expect(page.locator("img")).to_have_count(0)
    page.locator("#alerts h3 a").click()
    assert rows(page, "path")[0][2:4] == [text, "__proto__"]
    expect(page.locator("img")).to_have_count(0)
    assert page.title() == f"{text} · rfinfer"


def test_a_run_that_stopped_before_it_found_anything(report):
    page = report(SiteResult(Site(), reads=0, details={"finished": False}))
    expect(page.locator(".notice")).to_contain_text("stopped into a savepoint")
    expect(page.locator("#stock")).to_contain_text("No tag was at any location")
    page.get_by_role("searchbox").fill("x")
    expect(page.locator("main")).to_contain_text("No tag, type or location matches")


def test_a_page_at_its_limits_says_what_it_leaves_out_and_keeps_what_matters(report):
    page = report(WEST, EAST, tags=1, locations=2, temperatures=16, evidence_points=4)
    assert page.locator(".notice li").all_inner_texts() == [
        "2 of 3 tags' timelines are left out; events.csv has them all.",
        "west: 9 of 9 points of evidence are left out; evidence.csv has them all.",
        "west: 33 of 41 temperatures (not the peaks) are left out; temperature.parquet has them all.",
        "west: 1 of 2 locations are left out; events.csv has them all.",
    ]
    assert rows(page, "stock")[0][:2] == ["rack", "2"]
    assert "9 °C" in [readout(page, "alerts", share) for share in (0.25, 0.26, 0.27)]
    page.locator("#alerts h3 a").click()
    assert len(rows(page, "path")) == 5


def test_a_hundred_thousand_tags_are_all_there(report):
    large = large_result(100_000)
    page = report(large)
    print(f"opened in {page.evaluate('performance.now()'):.0f} ms")
    expect(page.locator(".notice")).to_have_count(0)
    page.get_by_role("searchbox").fill(large.events["tag_id"][-1].as_py())
    assert len(rows(page, "path")) == len(large.events) // 100_000
