import pyarrow as pa

from rfinfer.udfs.keyed.catalog_state import stored_catalog, update_catalog
from support.keyed import MapState
from support.rows import catalog_of


def test_only_new_and_changed_rows_count_and_the_last_one_wins():
    state = MapState()
    update_catalog(state, catalog_of(a="item", b="item"))
    updates = pa.concat_tables([catalog_of(a="item", b="pallet", c="item"), catalog_of(b="case")])
    assert update_catalog(state, updates).equals(catalog_of(c="item", b="case"))
    assert stored_catalog(state).equals(catalog_of(a="item", c="item", b="case"))
    assert len(update_catalog(state, updates)) == 0


def test_a_later_update_may_bring_a_new_column():
    state = MapState()
    update_catalog(state, catalog_of(a="item", b="item"))
    update_catalog(state, catalog_of(b="item").append_column("lot", pa.array(["7"])))
    assert stored_catalog(state)["lot"].to_pylist() == [None, "7"]
