// Incidents, stock by zone, and what is missing. Their times are Unix seconds.

const unixStamp = (unix) => (unix == null ? "–" : stamp(unix - tags.origin));
const acrossSites = (rowsOf) => sites.flatMap((site) => rowsOf(site).map((row) => ({ site, row })));
const siteOfRow = () => severalSites && ["site", ({ site }) => site.name];

function incidentsSection() {
  const rows = acrossSites((site) => site.incidents).sort((a, b) => b.row.last - a.row.last);
  if (!rows.length) return null;
  const columns = [
    ["what", ({ row }) => badge(row.query, "bad")],
    siteOfRow(),
    ["place", ({ site, row }) => (row.place ? placeLink(site, row.place) : muted("off the site"))],
    ["product", ({ row }) => row.type || "–"],
    ["objects", ({ row }) => (row.tags === 1 && row.tag ? tagLink(row.tag) : number(row.tags))],
    ["limit", ({ row }) => row.limit || "–"],
    ["began", ({ row }) => unixStamp(row.since)],
    ["first alert", ({ row }) => unixStamp(row.first)],
  ];
  return section("incidents", "Incidents", "alerts of one kind, place and product, newest first", table(rows, columns));
}

function missingSection() {
  const rows = acrossSites((site) => site.missing);
  if (!rows.length) return null;
  const columns = [
    ["tag", ({ row }) => tagLink(row[0])],
    ["type", ({ row }) => row[1] || "–"],
    siteOfRow(),
    ["zone", ({ row }) => row[2]],
    ["last location", ({ site, row }) => placeLink(site, row[3])],
    ["last read", ({ row }) => unixStamp(row[4])],
  ];
  return section("missing", "Missing", live ? "not heard since" : "not heard again by the end of the run", table(rows, columns));
}

function zonesSection() {
  const rows = acrossSites((site) => site.zones);
  if (!rows.length) return null;
  const columns = [
    siteOfRow(),
    ["zone", ({ site, row }) => placeLink(site, row[0])],
    ["type", ({ row }) => row[1] || "–"],
    ["kind", ({ row }) => row[2]],
    ["objects", ({ row }) => number(row[3]), "number"],
    ["oldest last read", ({ row }) => unixStamp(row[4])],
  ];
  return section("zones", "Stock by zone", `${atEnd()}, heard or not`, table(rows, columns));
}
