import base64
import random

import pytest
from epcpy import hex_to_tag_encodable

from rfinfer.connectors.input import normal_tag_id
from support.input_files import CASE, ITEM, START_MS, recorded


@pytest.mark.parametrize(
    "spelling",
    [
        ITEM.lower(),
        f"0x{ITEM}",
        f"b'{ITEM.lower()}'",
        f"'{ITEM}",
        f"b\u2019{ITEM}\u2019",
        "3034 257B F400 B780 0000 002A",
        "3034-257b-f400-b780-0000-002a",
        "30:34:25:7B:F4:00:B7:80:00:00:00:2A",
        "urn:epc:tag:sgtin-96:1.0614141.000734.42",
        "URN:EPC:TAG:SGTIN-96:1.0614141.000734.42",
        f"urn:epc:raw:96.x{ITEM}",
        base64.b64encode(bytes.fromhex(ITEM)).decode(),
    ],
)
def test_one_tag_in_any_spelling(spelling):
    assert normal_tag_id(spelling) == ITEM


@pytest.mark.parametrize(
    "name",
    [
        "epc_87",
        "00ab12",
        "1E10",
        "Box 7",
        "PALLET-000000001",
        "MEAT-box-0000001",
        "Milk_carton_blue",
        "123e4567-e89b-12d3-a456-426614174000",
        "urn:epc:id:sgtin:0614141.000734.42",
        "urn:epc:tag:sgtin-96:nonsense",
    ],
)
def test_any_other_id_is_kept_as_typed(name):
    assert normal_tag_id(name) == name


def test_random_epcs_are_one_tag_in_all_their_spellings(tmp_path):
    rng = random.Random(3)
    epcs = [f"30{rng.choice('35D')}4257BF4{rng.getrandbits(16):04X}{rng.getrandbits(40):010X}" for _ in range(100)]
    spellings = []
    for epc in epcs:
        uri = hex_to_tag_encodable(epc).epc_uri
        tag_uri = uri.replace("id:sgtin:", f"tag:sgtin-96:{int(epc[2], 16) >> 1}.")
        spellings += [uri, tag_uri, epc.lower(), base64.urlsafe_b64encode(bytes.fromhex(epc)).decode()]
    recording = recorded(tmp_path, "time,tag,reader\n" + "".join(f"{START_MS},{one},r\n" for one in spellings))
    assert recording.table()["tag_id"].to_pylist() == [epc for epc in epcs for _ in range(4)]
    assert sorted(recording.tag_ids.to_pylist()) == sorted(epcs)


def test_user_memory_is_kept_beside_the_reads(tmp_path):
    rows = [(ITEM, "c0ffee"), (ITEM.lower(), "C0FF EE"), (CASE, ""), (CASE, "unread"), ("", "00")]
    recording = recorded(tmp_path, "time,epc,reader,user\n" + "".join(f"{START_MS},{t},r,{m}\n" for t, m in rows))
    assert recording.reads == 4
    assert recording.user_memory.to_pylist() == [{"tag_id": ITEM, "user_memory": b"\xc0\xff\xee"}]


def tags_of(tmp_path, heading, *ids):
    recording = recorded(tmp_path, f"time,{heading},reader\n" + "".join(f"{START_MS},{one},r\n" for one in ids))
    return recording.table()["tag_id"].to_pylist()


def test_a_pc_word_goes_only_if_it_declares_the_length(tmp_path):
    long = ITEM + "0000FFFF"
    assert tags_of(tmp_path, "tag", f"3000{ITEM}", f"3400{ITEM}", f"4000{long}") == [ITEM, ITEM, long]
    others = [f"4000{ITEM}", f"{ITEM}0000", f"3800{ITEM}0001", f"2800{ITEM[4:]}"]
    assert tags_of(tmp_path, "tag", *others) == others


def test_short_hex_is_one_tag_in_either_case(tmp_path):
    assert tags_of(tmp_path, "idHex", "be7", "0xBe7", "box-a") == ["BE7", "BE7", "box-a"]
    assert tags_of(tmp_path, "tag_id", "00ab12", "00AB12", "00ab13", "a", "A") == [
        "00AB12",
        "00AB12",
        "00ab13",
        "a",
        "A",
    ]


def test_padded_base64_of_any_length():
    assert normal_tag_id(base64.b64encode(bytes.fromhex(ITEM + "0000FFFF")).decode()) == ITEM + "0000FFFF"


def test_one_epc_on_several_chips_gets_a_warning_whose_advice_works(tmp_path):
    tids = ["E280689400000001AAAA0001", "E280689400000001AAAA0002"]
    rows = [(ITEM, tids[0]), (ITEM, tids[1]), (CASE, tids[0]), (CASE, tids[0].lower())]
    text = "time,EPC,TID,reader\n" + "".join(f"{START_MS},{epc},{tid},r\n" for epc, tid in rows)
    (warning,) = recorded(tmp_path, text + f"{START_MS},{CASE},,r\n").warnings
    assert f"{ITEM} comes with 2 TIDs, so" in warning
    assert "--column tag_id=TID" in warning
    apart = recorded(tmp_path, text, columns={"tag_id": "TID"})
    assert (sorted(apart.tag_ids.to_pylist()), apart.warnings) == (tids, [])
