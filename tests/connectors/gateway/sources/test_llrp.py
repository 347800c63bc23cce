"""One gateway, and a counterpart of another codec for each thing that a reader may do."""

import time
from contextlib import ExitStack
from datetime import datetime
from types import SimpleNamespace

import pytest
from pyllrp import pyllrp as llrp

from support.gateway import Gateway, epc, now_ms
from support.llrp import Counterpart, report, tag_report
from support.waiting import until

SETTINGS = {
    "impinj": "antennas = [1, 3]\nsession = 2",
    "other": "",
    "dropped": "",
    "clockless": "",
    "ahead": "",
    "busy": "",
    "mute": "timeout = 0.5",
    "own": "configure = false",
    "damaged": "",
}


def ms_of(row):
    return datetime.fromisoformat(row[0]).timestamp() * 1000


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("llrp")
    odd = {"other": {"maker": 161}, "clockless": {"uptime_s": 5000}, "ahead": {"ahead_s": 3600}}
    with ExitStack() as stack:
        readers = {name: stack.enter_context(Counterpart(**odd.get(name, {}))) for name in SETTINGS}
        readers["busy"].is_busy = readers["mute"].is_mute = True
        entries = [
            f'[[readers]]\nid = "{name}"\nllrp = "{readers[name].address}"\n{SETTINGS[name]}\n' for name in readers
        ]
        (folder / "readers.toml").write_text("".join(entries).replace('"\n\n', '"\ntimeout = 600\n'))
        started_ms = now_ms()
        gateway = stack.enter_context(Gateway(folder, "readers.toml"))
        gateway.await_connection(*SETTINGS.keys() - {"busy", "mute"})
        yield SimpleNamespace(gateway=gateway, started_ms=started_ms, **readers)


def test_reads_arrive_with_their_time_antenna_and_finest_signal_strength(site):
    site.impinj.send(
        report(
            tag_report(epc(1), 3, 1_772_615_700_120_456, rssi=-54, rssi_cdbm=-5450),
            tag_report("E2801160600002054A9B3C1D0000FFFF", 1, 1_772_615_701_000_000, rssi=-61),
        )
    )
    assert site.gateway.await_reads("impinj", 2) == [
        ("2026-03-04T09:15:00.120Z", epc(1), "impinj/3", "-54.5"),
        ("2026-03-04T09:15:01.000Z", "E2801160600002054A9B3C1D0000FFFF", "impinj/1", "-61.0"),
    ]


def test_the_reader_is_set_up_as_the_file_says_and_told_to_hold_its_reports(site):
    (rospec,) = site.impinj.rospecs
    assert list(rospec.getFirstParameterByClass(llrp.AISpec_Parameter).AntennaIDs) == [1, 3]
    assert rospec.getFirstParameterByClass(llrp.C1G2SingulationControl_Parameter).Session == 2
    keepalive, hold = site.impinj.got("SET_READER_CONFIG")[:2]
    assert keepalive.getFirstParameterByClass(llrp.KeepaliveSpec_Parameter).PeriodicTriggerValue == 5000
    assert hold.getFirstParameterByClass(llrp.EventsAndReports_Parameter).HoldEventsAndReportsUponReconnect


def test_only_an_impinj_is_asked_for_its_extensions(site):
    assert site.impinj.rospecs[0].getFirstParameterByClass(llrp.ImpinjEnablePeakRSSI_Parameter)
    assert not site.other.rospecs[0].getFirstParameterByClass(llrp.ImpinjEnablePeakRSSI_Parameter)
    assert not site.other.got("IMPINJ_ENABLE_EXTENSIONS")


def test_a_reader_with_its_own_set_up_is_left_alone(site):
    assert site.own.got("ENABLE_EVENTS_AND_REPORTS")
    assert not site.own.got("ADD_ROSPEC") + site.own.got("DELETE_ROSPEC")


def test_a_keepalive_is_acknowledged(site):
    site.other.say(llrp.KEEPALIVE_Message(MessageID=77))
    assert until(lambda: site.other.got("KEEPALIVE_ACK"), "the acknowledgement")[0].MessageID == 77


def test_after_a_dropped_connection_the_held_reports_arrive_and_the_inventory_runs_on(site):
    site.dropped.hang_up()
    site.dropped.send(report(*(tag_report(epc(number), 1, now_ms() * 1000) for number in range(20))))
    assert [row[1] for row in site.gateway.await_reads("dropped", 20)] == [epc(number) for number in range(20)]
    until(lambda: len(site.gateway.notices("dropped")) == 3, "the notices")
    assert site.gateway.notices("dropped") == ["connection_made", "connection_lost", "connection_made"]
    assert (len(site.dropped.got("ADD_ROSPEC")), site.dropped.got("DELETE_ROSPEC")) == (1, [])


def test_an_overflow_is_a_notice(site):
    site.other.event(llrp.ReportBufferOverflowErrorEvent_Parameter())
    assert until(lambda: "reader_overflow" in site.gateway.notices("other"), "the notice")


def test_a_wrong_clock_is_a_notice_before_any_read(site):
    assert site.gateway.notices("ahead") == ["clock_wrong", "connection_made"]


def test_uptimes_become_times(site):
    site.clockless.send(report(*(tag_report(epc(1), 1, uptime_us=s * 10**6) for s in (4000, 4990))))
    first, second = map(ms_of, site.gateway.await_reads("clockless", 2))
    assert second - first == pytest.approx(990_000, abs=2)
    assert site.started_ms <= second + 10_000 <= now_ms()


def test_a_reader_with_another_client_is_named_and_tried_again(site):
    assert "another client" in until(lambda: site.gateway.reader("busy").get("detail"), "the notice")
    site.busy.is_busy = False
    site.gateway.await_connection("busy")


def test_a_reader_that_falls_silent_is_lost(site):
    assert until(lambda: "sent nothing for 0.5 s" in site.gateway.reader("mute").get("detail", ""), "the notice")


def test_a_damaged_report_costs_only_itself_even_when_bytes_trickle_in(site):
    good = report(tag_report(epc(5), 1, now_ms() * 1000))
    data = good[:14] + b"\xff" + good[15:] + good
    for start in range(0, len(data), 7):
        site.damaged.send(data[start : start + 7])
        time.sleep(0.002)
    assert [row[1] for row in site.gateway.await_reads("damaged", 1)] == [epc(5)]
    assert "damaged,1,a damaged LLRP message" in (site.gateway.folder / "recorded.csv.rejected").read_text()


def test_at_ctrl_c_the_connection_is_closed_and_all_that_was_sent_is_kept(tmp_path):
    with Counterpart() as reader, Gateway(tmp_path, "--llrp", f"dock={reader.address}") as gateway:
        gateway.await_connection("dock")
        reader.send(report(tag_report(epc(1), 1, now_ms() * 1000)) * 20_000)
        assert gateway.stop() == "Took 20,000 reads and set aside 0\n"
        assert reader.got("CLOSE_CONNECTION")
        assert len(gateway.recorded()) == 20_000
