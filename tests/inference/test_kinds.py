import pyarrow as pa
import pytest
from epcpy import tag_uri_to_tag_encodable

from rfinfer.connectors.input import normal_tag_id
from rfinfer.inference.kinds import KINDS, kinds_of

BY_FILTER = ["item", "item", "case", "item", "item", "item", "pallet", "item"]
LOGISTIC = ["case"] * 6 + ["pallet", "case"]


def kinds(tags):
    return [KINDS[kind] for kind in kinds_of(pa.array(tags), None)[0]]


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("sgtin-96:{}.0614141.000734.42", BY_FILTER),
        ("sgtin-198:{}.0614141.000734.A42", BY_FILTER),
        ("sscc-96:{}.0614141.1234567890", LOGISTIC),
        ("grai-96:{}.0614141.12345.400", ["case"] * 8),
        ("grai-170:{}.0614141.12345.A4", ["case"] * 8),
        ("giai-96:{}.0614141.5678", ["item"] * 8),
        ("sgln-96:{}.0614141.12345.400", ["item"] * 8),
    ],
)
def test_each_scheme_with_each_filter_value(scheme, expected):
    uris = [f"urn:epc:tag:{scheme.format(value)}" for value in range(8)]
    assert all(map(tag_uri_to_tag_encodable, uris))
    assert kinds(list(map(normal_tag_id, uris))) == expected


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("F7{:X}09506000134352A1B2C3D", BY_FILTER),
        ("FB{:X}42CDF09506000134352A1B2", BY_FILTER),
        ("F9{:X}095060001234567892000", LOGISTIC),
        ("F1{:X}09506000134352A1B2C3D", ["case"] * 8),
        ("F9{:X}A95060001234567892000", ["item"] * 8),
    ],
)
def test_the_schemes_of_version_2_have_one_bit_before_the_filter_value(scheme, expected):
    assert kinds([scheme.format(value) for value in range(16)]) == expected * 2


def test_a_pure_identity_tells_only_whether_it_holds_goods():
    uris = ["sscc:0614141.1234567890", "grai:0614141.12345.400", "sgtin:0614141.000734.42"]
    assert kinds([f"urn:epc:id:{uri}" for uri in uris]) == ["case", "case", "item"]
