"""Whether a tag is on an item, a case or a pallet."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

KINDS = ("item", "case", "pallet")
ITEM, CASE, PALLET = range(3)

# An EPC's first byte names its scheme, and the next three bits are its filter value (GS1 Tag Data Standard).
# SGTIN-96, SSCC-96 and SGTIN-198 are the schemes in which 2 means a case and 6 a unit load.
_EPC = "^(30{0}[0-9A-F]{{21}}|31{0}[0-9A-F]{{21}}|36{0}[0-9A-F]{{47,49}})$"
_PATTERNS = {CASE: _EPC.format("[45]"), PALLET: _EPC.format("[CD]")}


def kinds_of(tag_ids: pa.Array, catalog: pa.Table | None) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """Each tag's index in `KINDS`, from the catalog or else from its EPC, and whether the catalog lists it."""
    kinds = np.full(len(tag_ids), ITEM, np.int8)
    for kind, pattern in _PATTERNS.items():
        kinds[pc.match_substring_regex(tag_ids, pattern).to_numpy(zero_copy_only=False)] = kind
    listed = np.zeros(len(tag_ids), np.bool_)
    if catalog is not None and len(catalog) and len(tag_ids):
        # Hash the few tags that are asked about, not the whole catalog.
        rows = catalog.filter(pc.is_in(catalog["tag_id"], value_set=tag_ids))
        tag = pc.index_in(rows["tag_id"], value_set=tag_ids).to_numpy()
        given = pc.index_in(rows["kind"], value_set=pa.array(KINDS)).fill_null(-1).to_numpy()
        listed[tag] = True
        kinds[tag[given >= 0]] = given[given >= 0]
    return kinds, listed
