import signal
import subprocess
import sys

import psutil
import pytest
from playwright.sync_api import expect

from support.browser import chromium
from support.live import is_running
from support.sites import assert_true_alerts, rfinfer
from support.waiting import DEADLINE_S


@pytest.mark.slow
def test_the_alert_fires_at_the_second_site_and_the_demo_can_run_again(flink, tmp_path):
    rfinfer("demo", "--out", tmp_path / "demo")
    said = rfinfer("demo", "--out", tmp_path / "demo").stdout
    sites, results = tmp_path / "demo" / "sites", tmp_path / "demo" / "results"
    assert not assert_true_alerts(results / "dc-1", sites / "dc-1")
    raised = assert_true_alerts(results / "dc-2", sites / "dc-2")
    assert f"{len(raised)} frozen items" in said
    assert str(results / "report.html") in said
    assert (results / "report.html").is_file()


@pytest.mark.slow
def test_the_live_demo_shows_a_load_at_a_door_and_ctrl_c_ends_all_of_it(tmp_path):
    command = [sys.executable, "-m", "rfinfer", "demo", "--live", "--port", "0", "--out", tmp_path / "demo"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            door = next(line for line in demo.stdout if "One door:" in line).split()[-1]
            with chromium() as browser:
                page = browser.new_page()
                page.goto(door)
                expect(page.locator("#latest")).to_contain_text("Latest load", timeout=DEADLINE_S * 1000)
                expect(page.locator("#fresh")).to_contain_text("live", timeout=DEADLINE_S * 1000)
            assert "a live demo runs" in rfinfer("demo", "--live", "--out", tmp_path / "demo", status=2).stderr
            started = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.communicate(timeout=DEADLINE_S)[0].endswith("Stopped.\n")
    assert (demo.returncode, len(started) >= 6) == (0, True)
    assert not any(map(is_running, started))


@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_a_folder_of_other_files_is_left_alone(tmp_path, flags):
    (tmp_path / "notes.txt").write_text("mine")
    assert "choose another --out" in rfinfer("demo", *flags, "--out", tmp_path, status=2).stderr
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
