// Alerts with their temperature curves, and changes with their evidence.

const SURE = 0.9;
// Of an exposure's length, how much of the time before and after it is drawn too.
const MARGIN = 0.12;

const link = (route, text, style) => el("a", { href: `#${new URLSearchParams(route)}`, class: style }, text);
const tagLink = (id) => (id ? link({ tag: id }, id, "id") : muted("none"));
const placeLink = (site, location) => (location ? link({ site: site.name, location }, location) : muted("at no reader"));
const when = (time) => (Number.isNaN(time) ? "" : stamp(time));
const sureness = (share) => (share < SURE ? badge(percent(share), "warn") : percent(share));

function listedTemperatures(alert) {
  try {
    return JSON.parse(alert.values.get("temps")).filter(Number.isFinite);
  } catch {
    return [];
  }
}

// The sensors' curve along the tag's path. If the exposure began at a site outside this report, the alert's own.
function alertCurve(alert) {
  const { time, since } = alert;
  if (Number.isNaN(time)) return { curve: [] };
  const stays = staysOf(tags.ids.indexOf(alert.id));
  const margin = (time - since) * MARGIN;
  const curve = temperaturesAround(stays, ...(margin > 0 ? [since - margin, time + margin] : [-Infinity, time]));
  const listed = listedTemperatures(alert);
  if (margin > 0 && listed.length > 1 && !(curve[0]?.[0] <= since + margin)) {
    const spaced = listed.map((temp, index) => [since + (index * (time - since)) / (listed.length - 1), temp]);
    return { curve: spaced, caption: "The temperatures that the alert lists, drawn at even steps" };
  }
  return { curve, caption: "Temperature around the tag. A gap in the line was not measured." };
}

function temperatureChart(curve, options) {
  return lineChart({ label: "Temperature", unit: " °C", hasGaps: true, lines: [{ curve, tone: "hot" }], ...options });
}

function alertEntry(alert) {
  const { curve } = alertCurve(alert);
  const about = [alert.query, severalSites && alert.site.name, when(alert.time).slice(0, 16)].filter(Boolean);
  return [
    el("div", {}, el("div", { class: "id" }, alert.id || alert.query), muted(about.join(" · "))),
    curve.length > 1 && sparkline(curve, "hot"),
  ];
}

function alertValue(name, text) {
  if (name === "confidence" && text) return sureness(Number(text));
  if (!Number.isNaN(parseTime(text))) return stamp(parseTime(text));
  return text && tags.ids.includes(text) ? tagLink(text) : text || "–";
}

function alertDetails(alert, width) {
  const { curve, caption } = alertCurve(alert);
  const listed = listedTemperatures(alert);
  const band = alert.since < alert.time && [alert.since, alert.time];
  const marks = [...(band ? [[alert.since, "since"]] : []), [alert.time, "alert"]];
  const others = [...alert.values].filter(([name]) => name !== "tag_id" && !(name === "temps" && listed.length));
  const stays = staysOf(tags.ids.indexOf(alert.id));
  const chart = () => el("figure", {}, temperatureChart(curve, { marks, band, width }), el("figcaption", {}, caption));
  return [
    el("h3", {}, badge(alert.query, "bad"), alert.id && tagLink(alert.id)),
    facts([
      !alert.values.has("site") && ["site", alert.site.name],
      ...others.map(([name, text]) => [name.replaceAll("_", " "), alertValue(name, text)]),
      band && ["for", duration(alert.time - alert.since)],
      listed.length && ["temperatures", `${extent(listed).map(number).join(" to ")} °C`],
    ]),
    curve.length > 1 ? chart() : stays.length > 0 && timeline(stays, width),
  ];
}

function alertsSection(rows, note) {
  const queries = [...new Set(rows.map((alert) => alert.query))];
  const tab = (label, some) => [`${label} (${number(some.length)})`, () => chooser(some, alertEntry, alertDetails)];
  const byQuery = queries.map((query) => tab(query, rows.filter((alert) => alert.query === query)));
  const anyRan = sites.some((site) => site.alerts.length);
  const none = anyRan ? "No query raised an alert." : "No query ran, so there are no alerts. See Run, below.";
  const content = rows.length ? tabs([tab("All", rows), ...(byQuery.length > 1 ? byQuery : [])]) : empty(none);
  return section("alerts", "Alerts", note, content);
}

function changeEntry({ site, id, time, from, to }) {
  const verb = !to ? "taken out" : from ? "moved" : "packed";
  const about = [verb, severalSites && site.name, stamp(time)].filter(Boolean);
  return el("div", {}, el("div", { class: "id" }, id), muted(about.join(" · ")));
}

function restarted(curve, time) {
  return [...curve.filter(([at]) => at <= time), [time, 0, true], ...curve.filter(([at]) => at > time)];
}

function changeDetails({ site, id, time, detected, from, to, curves }, width) {
  const role = (candidate) => (candidate === to ? 0 : candidate === from ? 1 : 2);
  const lines = curves
    .toSorted((a, b) => role(a[0]) - role(b[0]))
    .map(([candidate, start, end], index) => ({
      candidate,
      curve: restarted(points(site.changes, start, end), time),
      tone: ["tone0", "tone1", `tone${2 + (index % 3)} thin`][role(candidate)],
    }));
  const key = ({ candidate, tone }) => [
    el("i", { class: tone }),
    candidate ? tagLink(candidate) : "in no container",
    muted([" new", " old", ""][role(candidate)]),
  ];
  const caption = "Cumulative evidence of co-location, in nats behind the best candidate. It starts anew at the change.";
  return [
    el("h3", {}, tagLink(id)),
    facts([
      ["from", tagLink(from)],
      ["to", tagLink(to)],
      ["changed", stamp(time)],
      ["detected", `${duration(detected - time)} later`],
    ]),
    lines.length
      ? el(
          "figure",
          {},
          lineChart({ label: "Evidence", unit: "", lines, marks: [[time, "change"]], width }),
          el("ul", { class: "legend" }, lines.map((line) => el("li", {}, key(line)))),
          el("figcaption", {}, caption),
        )
      : muted("This report holds no evidence for this change."),
  ];
}

function changesSection(rows, note) {
  const content = rows.length ? chooser(rows, changeEntry, changeDetails) : empty("No object changed its container.");
  return section("changes", "Changes of container", note, content);
}
