from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from llrpkit import TagReport
from llrpkit.protocol import BitStr, impinj, messages, params

from rfinfer.connectors.gateway.sources.llrp_reports import Uptime, reads_in

NOW_MS = 1_800_000_000_000


def optional(make, field, least, most):
    return st.none() | st.integers(least, most).map(lambda value: make(**{field: value}))


TAGS = st.builds(
    params.TagReportData,
    epc_parameter=st.binary(min_size=12, max_size=12).map(lambda epc: params.EPC_96(epc=epc))
    | st.binary(max_size=62).map(lambda epc: params.EPCData(epc=BitStr.from_bytes(epc))),
    ro_spec_id=optional(params.ROSpecID, "ro_spec_id", 0, 2**32 - 1),
    spec_index=optional(params.SpecIndex, "spec_index", 0, 9),
    antenna_id=optional(params.AntennaID, "antenna_id", 1, 65_535),
    peak_rssi=optional(params.PeakRSSI, "peak_rssi", -128, 127),
    channel_index=optional(params.ChannelIndex, "channel_index", 0, 50),
    first_seen_timestamp_utc=optional(params.FirstSeenTimestampUTC, "microseconds", 0, 2**52),
    tag_seen_count=optional(params.TagSeenCount, "tag_count", 0, 999),
    air_protocol_tag_datas=st.sampled_from([[], [params.C1G2_PC(), params.C1G2_CRC()]]),
    access_spec_id=optional(params.AccessSpecID, "access_spec_id", 0, 9),
    access_command_op_spec_results=st.sampled_from([[], [params.C1G2ReadOpSpecResult(read_data=[1, 2])]]),
    custom=st.lists(
        st.integers(-9000, 0).map(lambda rssi: impinj.ImpinjPeakRSSI(rssi=rssi))
        | st.just(impinj.ImpinjRFPhaseAngle(phase_angle=57)),
        max_size=2,
    ),
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(TAGS, max_size=3))
def test_reads_are_those_that_the_library_decodes(tags):
    expected = [
        (
            NOW_MS if tag.first_seen_us is None else tag.first_seen_us // 1000,
            tag.epc_hex.upper(),
            tag.antenna,
            tag.rssi_dbm,
        )
        for tag in map(TagReport.from_param, tags)
    ]
    assert reads_in(messages.RO_ACCESS_REPORT(tag_report_datas=tags).to_bytes(), Uptime(), NOW_MS) == expected


@settings(derandomize=True, max_examples=100, deadline=None)
@given(TAGS, st.integers(0, 999), st.binary(max_size=3))
def test_damage_raises_nothing_but_value_error(tag, place, junk):
    message = messages.RO_ACCESS_REPORT(tag_report_datas=[tag]).to_bytes()
    place = 10 + place % (len(message) - 10)
    with suppress(ValueError):
        assert len(reads_in(message[:place] + junk + message[place + 1 :], Uptime(), NOW_MS)) <= 1


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_an_uptime_follows_a_clock_that_drifts_and_is_not_misled_by_a_backlog(drift):
    uptime = Uptime()
    for passed_ms in range(0, 86_400_000, 60_000):
        assert abs(uptime.time_ms(round(passed_ms * (1 + drift)), NOW_MS + passed_ms) - NOW_MS - passed_ms) < 20
    assert (
        abs(
            uptime.time_ms(round((passed_ms - 600_000) * (1 + drift)), NOW_MS + passed_ms)
            - NOW_MS
            - passed_ms
            + 600_000
        )
        < 100
    )
