"""The served page in a real browser. What it shares with the report is tested there."""

from contextlib import ExitStack

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from rfinfer.console.report import write_report
from rfinfer.inference.site import Reader, Site
from rfinfer.inference.tables import CATALOG, CHANGES, EVIDENCE, NOTICES, PASSES, SENSORS, STOCK
from support.browser import chromium, rows
from support.outputs import at, publish, result, table
from support.serving import files, served
from support.waiting import DEADLINE_S

pytestmark = [pytest.mark.slow, pytest.mark.beside]

TAG = "3034257BF7194E4000001A85"
ODD = '</script><img src=x onerror="document.title=1"> & =#%/'
TOKEN = "0123456789abcdef"
PATIENT = {"timeout": DEADLINE_S * 1000}


def dock(loads=1):
    events = [
        *(
            (0, tag_id, kind, "door", box, 1.0, "hall")
            for tag_id, kind, box in [(TAG, "item", "box"), ("box", "case", ODD)]
        ),
        (0, ODD, "pallet", "door", "", 1.0, "hall"),
        (470, TAG, "item", "rack", "", 0.5, "rack"),
        (940, "box", "case", "", ODD, 1.0, "hall"),
    ]
    passes = [(0, tag_id, "door", "in", box, 1.0, tag_id != TAG) for _, tag_id, _, _, box, *_ in events[:3]]
    passes += [(20 * load, f"P{load}", "door", "out", "", 1.0, True) for load in range(1, loads)]
    thawed = {"time": [at(800), at(900)], "tag_id": ["box", TAG], "since": [at(0), at(470)]}
    return result(
        Site(name="dc/1", readers=(Reader(id="door/1", location="door", role="entry"), Reader(id="rack"))),
        events,
        stock=table(STOCK, [(*row, row[0], row[3] or "door") for row in events]),
        passes=table(PASSES, passes),
        catalog=table(CATALOG, [(TAG, "item", "frozen")]),
        changes=table(CHANGES, [(470, TAG, "box", "", 600)]),
        evidence=table(EVIDENCE, [(600, TAG, "box", time, -time / 10) for time in (0, 470, 600)]),
        notices=table(NOTICES, [(30, "connection_lost", "door", "refused")]),
        sensors=table(SENSORS, [(time, "t", "rack", time / 100) for time in range(0, 941, 47)]),
        alerts={"thawed": pa.table(thawed), "missing": pa.table({"time": [at(941)], "tag_id": ["box"]})},
    )


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    page, troubles = browser.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    yield page
    page.close()
    assert not troubles


def test_each_view_is_that_of_the_report(page, tmp_path):
    yard = result("yard", [(2000, "box", "case", "gate", "", 1.0)])
    out = publish(tmp_path / "out", dock(), yard, report=write_report)
    views = ["", f"tag={TAG}", "tag=box", "site=dc/1&location=rack", "site=dc/1&location=hall", "site=dc/1&door=door"]
    views += ["q=FROZ", "q=ra", f"q={TAG.lower()}", "q=onerror", "tag=nobody"]

    def shown(url):
        page.goto("about:blank")
        page.goto(url)
        page.wait_for_selector("h1")
        charts = page.locator(".chart path").evaluate_all("paths => paths.map((path) => path.getAttribute('d'))")
        expect(page.locator("img")).to_have_count(0)
        return page.locator("main").inner_text().splitlines() + charts

    with served(files(out.path, tmp_path / "database")) as url:
        for view in views:
            assert shown(f"{url}/#{view}") == shown(f"{out.report_path.as_uri()}#{view}"), view


def test_it_updates_itself_keeps_what_was_chosen_and_says_when_the_server_is_gone(page, tmp_path):
    out = publish(tmp_path / "out", dock(loads=40)).path
    with ExitStack() as server:
        url = server.enter_context(served(files(out, tmp_path / "database"), token=TOKEN))
        page.goto(f"{url}/?token={TOKEN}")
        page.locator("#alerts").get_by_role("button", name="thawed (2)").click()
        page.locator("#alerts .entries button").last.click()
        page.locator("#passes .more").click()
        assert TOKEN not in page.url
        publish(out, dock(loads=41))
        expect(page.locator("#passes tbody tr")).to_have_count(41, **PATIENT)
        expect(page.locator("#alerts h3")).to_have_text("thawedbox")

        page.locator("#passes .doors").get_by_role("link", name="door").click()
        expect(page.locator("#latest")).to_contain_text("P40")
        expect(page.locator(".notice")).to_have_text("Loads may be missed. Reader: disconnected.")
        expect(page.locator("#stale")).to_be_hidden(**PATIENT)
    expect(page.locator("#stale")).to_contain_text("the server does not answer", **PATIENT)
    assert rows(page, "loads")[0][1:] == ["out", "P40", "1 of 1"]

    publish(out, dock(loads=42))
    with served(files(out, tmp_path / "database"), port=int(url.rpartition(":")[2]), token=TOKEN):
        expect(page.locator("#latest")).to_contain_text("P41", **PATIENT)
        expect(page.locator("#stale")).to_be_hidden(**PATIENT)
