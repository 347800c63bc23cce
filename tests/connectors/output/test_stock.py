from rfinfer.connectors.output import read_site
from rfinfer.inference.tables import CATALOG, ELSEWHERE, STOCK
from support.outputs import publish, result, table


def test_each_object_has_its_latest_row_and_has_left_if_another_site_read_it_since(tmp_path):
    def row(time, tag_id, zone):
        return time, tag_id, "item", "", "box", 0.5, zone, 50, "gate"

    stock = table(STOCK, [row(90, "back", "hall"), row(10, "back", ""), row(90, "gone", "hall")])
    elsewhere, catalog = table(ELSEWHERE, [(20, "back"), (70, "gone")]), table(CATALOG, [("back", "item", "dry")])
    folder = publish(tmp_path / "out", result(stock=stock, elsewhere=elsewhere, catalog=catalog))
    assert (folder.site_path("dc-1") / "stock.csv").read_text().splitlines() == [
        "tag_id,kind,type,zone,location,container,confidence,last_read,last_location",
        "back,item,dry,hall,,box,0.5,2026-03-02T00:00:50.000Z,gate",
        "gone,item,,,,box,0.5,2026-03-02T00:00:50.000Z,gate",
    ]
    assert len(read_site(folder.path).stock) == 2
