// The pages of one tag, of one location and of a search.

const kindOf = (tag) => tags.kinds[tags.kind[tag]] ?? "";
const typeOf = (tag) => tags.types[tags.type[tag]];
const missing = (text) => [empty(text), tags.left_out.length > 0 && leftOut()];
const TAG_COLUMNS = [
  ["tag", (row) => tagLink(tags.ids[row.tag])],
  ["kind", (row) => kindOf(row.tag)],
  ["type", (row) => typeOf(row.tag)],
];
const STRETCH_COLUMNS = [
  ["from", (row) => stamp(row.start)],
  ["until", (row) => (row.open ? badge(live ? "now" : "the end", "good") : stamp(row.end))],
];
const siteColumn = () => severalSites && ["site", (row) => row.site?.name];
const CONFIDENCE_COLUMN = ["confidence", (row) => sureness(row.confidence), "number"];

function stretchSection(id, title, rows, column) {
  const still = rows.filter((row) => row.open).length;
  const incomplete = tags.left_out.length ? ", of the tags that this page holds" : "";
  const note = `${number(still)} ${atEnd()}, ${number(rows.length - still)} earlier${incomplete}`;
  return section(id, title, note, table(rows, [...TAG_COLUMNS, ...STRETCH_COLUMNS, column]));
}

function tagPage(id) {
  const tag = tags.ids.indexOf(id);
  const stays = staysOf(tag);
  const contents = tag < 0 ? [] : stretches(tags.container, tag);
  const ownAlerts = alerts.filter((alert) => alert.id === id);
  const ownChanges = changes.filter((change) => [change.id, change.from, change.to].includes(id));
  const notices = sites.flatMap((site) => site.notices.filter(([, , subject]) => subject === id));
  const labels = tag < 0 ? [] : [kindOf(tag), typeOf(tag)].filter(Boolean);
  return [
    el("h1", {}, el("span", { class: "id" }, id), labels.map((label) => badge(label))),
    stays.length ? whereabouts(stays) : missing("This page has no timeline for this tag."),
    ownAlerts.length > 0 && alertsSection(ownAlerts),
    contents.length > 0 && stretchSection("contents", "Contents", contents, CONFIDENCE_COLUMN),
    ownChanges.length > 0 && changesSection(ownChanges),
    stays.length > 0 && section("path", "Path", "a row for each new location, zone or container", pathTable(stays)),
    notices.length > 0 && section("notices", "Notices", "", noticeTable(notices)),
  ];
}

function whereabouts(stays) {
  const last = stays.at(-1);
  const seen = stays.findLast((one) => one.location) ?? last;
  const outer = staysOf(tags.ids.indexOf(last.container)).at(-1)?.container;
  return card(
    facts([
      ["site", last.site.name],
      ["location", placeLink(last.site, last.location)],
      ["zone", last.zone || muted("has left the site")],
      seen !== last && ["last seen", [placeLink(seen.site, seen.location), ` at ${stamp(seen.end)}`]],
      ["container", tagLink(last.container)],
      ["confidence", sureness(last.confidence)],
      outer && ["which is in", tagLink(outer)],
    ]),
    el("figure", {}, timeline(stays, FULL_WIDTH)),
  );
}

function pathTable(stays) {
  return table(stays, [
    ["from", (row) => stamp(row.start)],
    ["for", (row) => (row.open ? muted(live ? "until now" : "to the end") : duration(row.end - row.start)), "number"],
    siteColumn(),
    ["location", (row) => placeLink(row.site, row.location)],
    ["container", (row) => tagLink(row.container)],
    CONFIDENCE_COLUMN,
    ["zone", (row) => row.zone || muted("off the site")],
  ]);
}

function locationPage(siteName, location) {
  const site = sites.find((one) => one.name === siteName);
  const place = tags.places.findIndex(([index, name]) => sites[index] === site && name === location);
  const inZone = () => stretches(tags.zone, tags.zones.indexOf(location)).filter((row) => row.site === site);
  const rows = place < 0 ? inZone() : stretches(tags.place, place);
  const readers = site?.readers.filter((reader) => reader.location === location) ?? [];
  const curve = site?.sensors.has(location) && readingsAt(site, location);
  const chart = curve && el("figure", {}, temperatureChart(curve, { width: FULL_WIDTH }));
  return [
    el("h1", {}, location, badge(siteName)),
    site && doorsOf(site).includes(location) && doorLinks(site, [location]),
    rows.length
      ? stretchSection("here", "Tags here", rows, ["container", (row) => tagLink(row.container)])
      : missing("This page has no tag that was here."),
    chart && section("temperature", "Temperature", "", card(chart)),
    readers.length > 0 && section("own-readers", "Readers", "", readerTable({ ...site, readers })),
  ];
}

function searchPage(text) {
  const { exact, others, places } = search(text);
  const found = [...exact, ...others];
  if (exact.length === 1 && !places.length && !others.length) return tagPage(tags.ids[exact[0]]);
  const lastStay = (tag) => staysOf(tag).at(-1) ?? { tag };
  const columns = [
    ...TAG_COLUMNS,
    siteColumn(),
    ["location", (row) => row.site && placeLink(row.site, row.location)],
    ["container", (row) => row.site && tagLink(row.container)],
  ];
  // There may be very many, so a tag's stay is looked up only when its row is shown.
  const lazy = columns.filter(Boolean).map(([name, cell]) => [name, (tag) => cell(lastStay(tag))]);
  const placeColumns = [
    ["location", ([site, location]) => placeLink(sites[site], location)],
    ["site", ([site]) => sites[site].name],
  ];
  return [
    el("h1", {}, `Search for “${text}”`),
    found.length > 0 && section("found", plural(found.length, "tag"), `as each stands ${atEnd()}`, table(found, lazy)),
    places.length > 0 && section("places", plural(places.length, "location"), "", table(places, placeColumns)),
    !found.length && !places.length && empty("No tag, type or location matches."),
    tags.left_out.length > 0 && leftOut(),
  ];
}
