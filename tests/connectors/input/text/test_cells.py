import pyarrow as pa

from rfinfer.connectors.input.text import cells


def test_many_values_are_encoded_as_arrow_would(monkeypatch):
    monkeypatch.setattr(cells, "_MANY_VALUES", 0)
    values = pa.array(["cut off", "a", "", "é" * 9, "a", "12345678", "é" * 9])[1:]
    assert cells._encoded(values).equals(values.dictionary_encode())
