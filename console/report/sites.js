// The overview: findings first, then each site's passes, stock, readers and counts.

const STOPPED = "stopped into a savepoint. The last minutes' events come with the run that continues from it.";
const NOTICES = new Map([
  ["two_places", "Read in two places at once. Two tags may share this id."],
  ["sensor_silent", "Gave no reading for over an hour after this."],
  ["sensor_back", "Gives readings again."],
  ["read_once", "Read only once, so it may be a corrupt id."],
  ["reader_silent", "Has sent nothing since."],
  ["reader_heard", "Sends again."],
  ["clock_right", "Its clock is right again."],
  ["reports_once", 'Never repeats a tag. It may need reports = "on-change" or its period in site.toml.'],
]);

const total = (count) => sites.reduce((sum, site) => sum + count(site), 0);
const perSite = (content, first) => tabs(sites.map((site) => [site.name, () => content(site)]), first);
const sum = (values) => values.reduce((a, b) => a + b, 0);

function overview() {
  const alertCount = total((site) => sum(site.alerts.map((query) => query.total)));
  const changeCount = total((site) => site.changes.total);
  const failed = total((site) => site.readers.filter((reader) => reader.outages.length + reader.troubles.length).length);
  const silent = total((site) => site.silent_sensors);
  const unused = total((site) => site.counts.rejected + site.counts.late);
  const stopped = sites.filter((site) => !site.finished).map((site) => site.name);
  const fullest = sites.indexOf(sites.toSorted((a, b) => b.stock.held - a.stock.held)[0]);
  const withDoors = sites.findIndex(showsPasses);
  const newest = (shown, count) => count > 1 && (shown < count ? `the newest ${number(shown)}` : "newest first");
  const figure = (target, count, label, tone = "") =>
    el("a", { class: `card figure ${count ? tone : ""}`, href: `#${target}` }, el("b", {}, number(count)), label);
  return [
    el("h1", {}, sites.map((site) => site.name).join(" · ")),
    el("p", { class: "muted" }, tags.total ? `${stamp(0)} to ${stamp(runEnd)}. All times are ${clock.name}.` : `No events${live ? " yet" : ""}.`),
    stopped.length > 0 && el("div", { class: "notice" }, `${stopped.join(", ")}: ${STOPPED}`),
    leftOut(),
    el(
      "div",
      { class: "figures" },
      figure("alerts", alertCount, "Alerts", "bad"),
      figure("changes", changeCount, "Changes"),
      figure("stock", tags.total, "Tags"),
      figure("run", total((site) => site.counts.reads), "Reads"),
      figure("readers", failed, "Readers that failed", "warn"),
      silent > 0 && figure("run", silent, "Silent sensors", "warn"),
      figure("run", unused, "Rows not used", "warn"),
    ),
    incidentsSection(),
    missingSection(),
    alertsSection(alerts, newest(alerts.length, alertCount)),
    changesSection(changes, newest(changes.length, changeCount)),
    withDoors >= 0 && section("passes", "Passes", "loads at doors and belts, newest first", perSite(passesOf, withDoors)),
    zonesSection(),
    section("stock", "Stock by location", `in a reader's range ${atEnd()}, fullest first`, perSite(stockTable, fullest)),
    section("readers", "Readers", "health, and the rates learned from the reads", perSite(readerTable)),
    section("run", "Run", "", perSite(runDetails)),
  ];
}

function leftOut() {
  const notes = [...tags.left_out, ...sites.flatMap((site) => site.left_out.map((note) => `${site.name}: ${note}`))];
  const items = notes.map((note) => el("li", {}, note));
  return notes.length > 0 && el("div", { class: "notice" }, "To open quickly, this page is not complete.", el("ul", {}, items));
}

function stockTable({ name, stock }) {
  if (!stock.rows.length) return empty("No tag was at any location.");
  const history = array(stock.over_time);
  const samples = history.length / stock.rows.length;
  const rows = stock.rows.map(([location, kinds, visits], row) => ({ location, kinds, visits, row }));
  const most = sum(rows[0].kinds);
  const overTime = ({ row }) => sparkline([...history.subarray(row * samples, (row + 1) * samples).entries()], "tone0");
  const kindColumn = (kind, index) => [`${kind}s`, (row) => number(row.kinds[index]), "number"];
  return table(rows, [
    ["location", (row) => placeLink({ name }, row.location)],
    ["tags", (row) => [meter(sum(row.kinds) / (most || 1)), number(sum(row.kinds))]],
    ...tags.kinds.map(kindColumn),
    ["visits", (row) => number(row.visits), "number"],
    ["tags over time", overTime],
  ]);
}

function meter(share) {
  return el("span", { class: "meter" }, el("span", { style: `width: ${share * 100}%` }));
}

function health({ outages, troubles, reads }) {
  const spell = ([start, end]) => `${stamp(start)}${end === null ? "" : ` for ${duration(end - start)}`}`;
  const title = outages.map(spell).join("\n");
  const lasting = ([trouble, since, detail]) =>
    el("div", { title: detail || title }, badge(trouble.replace("_", " "), "bad"), muted(` since ${stamp(since)}`));
  if (troubles.length) return troubles.map(lasting);
  if (!outages.length) return reads === 0 ? badge("no reads") : badge("no outage", "good");
  const lead = outages.length > 1 ? "last " : "";
  return el("span", { title }, badge(plural(outages.length, "outage"), "warn"), muted(" ", lead, spell(outages.at(-1))));
}

function readerTable(site) {
  if (!site.readers.length) return empty("Nothing is known about this site's readers.");
  const rounded = (rate) => `${Math.round(rate * 100)}%`;
  const overlap = ({ overlap, overlaps }) => [
    overlap.map(([location, rate]) => `${location} ${rounded(rate)}`).join(", ") || "–",
    overlaps > overlap.length && muted(` and ${overlaps - overlap.length} more`),
  ];
  const any = (has) => site.readers.some(has);
  return table(site.readers, [
    ["reader", (reader) => link({ site: site.name, location: reader.location }, reader.id)],
    any((reader) => reader.location !== reader.id) && ["location", (reader) => reader.location],
    any((reader) => reader.role) && ["role", (reader) => reader.role ?? "–"],
    ["health", health],
    any((reader) => reader.reads) && ["reads", (reader) => number(reader.reads), "number"],
    ["period", (reader) => (reader.period ? `${number(reader.period)} s` : "–"), "number"],
    ["read rate", (reader) => (reader.rate ? [meter(reader.rate), rounded(reader.rate)] : "–")],
    ["also hears", overlap, "wrap"],
  ]);
}

function runDetails(site) {
  const { reads, rejected, late, events } = site.counts;
  const fired = new Map(site.alerts.map((query) => [query.query, query.total]));
  const statuses = new Map(Object.entries(site.queries));
  const queries = [...new Set([...fired.keys(), ...statuses.keys()])];
  const outcome = (query) => (fired.has(query) ? plural(fired.get(query), "alert") : muted(`not run: ${statuses.get(query)}`));
  const setAside = (count, file, topic) => [number(count), count > 0 && muted(live ? ` in the topic ${topic}` : ` in ${file}`)];
  return el(
    "div",
    { class: "stack" },
    card(
      facts([
        ["reads", number(reads)],
        ["rejected rows", setAside(rejected, "rejected.csv", "dead-letters")],
        ["late rows", setAside(late, "late.csv", "late")],
        ["tags", number(site.counts.tags)],
        [`at a location ${atEnd()}`, number(site.stock.held)],
        ["events", number(events)],
      ]),
    ),
    site.warnings.length > 0 && table(site.warnings, [["warning", String, "wrap"]]),
    queries.length > 0 && table(queries, [["query", String], ["outcome", outcome, "wrap"]]),
    site.notices.length > 0 && noticeTable(site.notices),
  );
}

function noticeTable(notices) {
  return table(notices.toReversed(), [
    ["time", ([time]) => stamp(time)],
    ["notice", ([, notice]) => notice.replaceAll("_", " ")],
    ["about", ([, , subject]) => (tags.ids.includes(subject) ? tagLink(subject) : subject)],
    ["detail", ([, notice, , detail]) => detail || NOTICES.get(notice), "wrap"],
  ]);
}
