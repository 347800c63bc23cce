// The data on show. Times are seconds from `tags.origin`, and a tag's rows are first_row[tag] to first_row[tag + 1].

const SCALE = 100;
let tags, sites, words, alerts, changes, severalSites, runEnd, clock, foldedIds;
// Whether the results still grow. The page then says "now" where it would say "at the end".
let live = false;

const array = ([start, end]) => words.subarray(start, end);
const localSeconds = (time) => tags.origin + time + clock.offset(tags.origin + time);
const stamp = (time) => new Date(localSeconds(time) * 1000).toISOString().slice(0, 19).replace("T", " ");
const parseTime = (text) => (/^\d{4}-\d\d-\d\dT/.test(text) ? Date.parse(text) / 1000 - tags.origin : NaN);
const atEnd = () => (live ? "now" : "at the end");

// `unpacked` are the data's arrays. Nothing here waits, so nothing ever sees a mix of old and new data.
function load(data, unpacked) {
  ({ tags, sites, live = false } = data);
  [words, foldedIds] = [unpacked, undefined];
  for (const name of ["kind", "type", "first_row", "time", "place", "zone", "container", "confidence"]) {
    tags[name] = array(tags[name]);
  }
  severalSites = sites.length > 1;
  runEnd = Math.max(...sites.map((site) => site.end));
  clock = clockOf(sites[0].timezone);
  alerts = sites.flatMap((site) => site.alerts.flatMap((query) => alertsOf(site, query)));
  alerts.sort((a, b) => (b.time || 0) - (a.time || 0));
  changes = sites.flatMap((site) =>
    site.changes.rows.map(([time, detected, id, from, to, curves]) => ({ site, time, detected, id, from, to, curves })),
  );
  changes.sort((a, b) => b.time - a.time);
  for (const site of sites) {
    site.sensors = new Map(site.temperatures.locations.map(([location, ...range]) => [location, range]));
    // Sensors go on after the last event, and so does a tag that is still there.
    const times = array(site.temperatures.time);
    site.lastKnown = [...site.sensors.values()].reduce((last, [, end]) => Math.max(last, times[end - 1]), runEnd);
  }
}

// The first site's time zone, as its name and its offset in seconds at a Unix time. UTC if the browser lacks it.
function clockOf(name) {
  const seconds = (text) => {
    const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d?):?(\d\d)?$/.exec(text) ?? [];
    return (sign === "-" ? -1 : 1) * (hours * 3600 + minutes * 60);
  };
  if (/^(UTC|GMT)?[+-]\d/.test(name)) return { name, offset: () => seconds(name) };
  try {
    const format = new Intl.DateTimeFormat("en", { timeZone: name, timeZoneName: "longOffset" });
    return { name, offset: (unix) => seconds(format.format(unix * 1000)) };
  } catch {
    return { name: "UTC", offset: () => 0 };
  }
}

async function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int32Array(await new Response(stream).arrayBuffer());
}

function alertsOf(site, { query, columns, cells }) {
  return cells[0].map((_, row) => {
    const values = new Map(columns.map((name, column) => [name, cells[column][row]]));
    const [time, since] = [parseTime(values.get("time")), parseTime(values.get("since"))];
    return { site, query, values, time, since, id: values.get("tag_id") ?? "" };
  });
}

function points({ time, value }, start, end) {
  const values = array(value);
  return Array.from(array(time).subarray(start, end), (at, index) => [at, values[start + index] / SCALE]);
}

function stay(tag, row) {
  const [site, location] = tags.places[tags.place[row]];
  const open = row + 1 === tags.first_row[tag + 1];
  const container = tags.ids[tags.container[row]] ?? "";
  const [start, end] = [tags.time[row], open ? sites[site].lastKnown : tags.time[row + 1]];
  const [zone, confidence] = [tags.zones[tags.zone[row]], tags.confidence[row] / 100];
  return { tag, site: sites[site], location, zone, container, confidence, start, end, open };
}

function staysOf(tag) {
  if (tag < 0) return [];
  const first = tags.first_row[tag];
  return Array.from({ length: tags.first_row[tag + 1] - first }, (_, index) => stay(tag, first + index));
}

// Each tag's last unbroken stretch of rows with this value in `column`, those that still last first.
function stretches(column, value) {
  const found = [];
  for (let tag = 0; tag < tags.ids.length; tag++) {
    const first = tags.first_row[tag];
    let last = tags.first_row[tag + 1] - 1;
    while (last >= first && column[last] !== value) last--;
    if (last < first) continue;
    let start = last;
    while (start > first && column[start - 1] === value) start--;
    found.push({ ...stay(tag, last), start: tags.time[start] });
  }
  return found.sort((a, b) => b.open - a.open || b.end - a.end || a.start - b.start);
}

// The readings of one place within a stretch of time. The line breaks off wherever no reading holds.
function readingsAt(site, place, opens = -Infinity, closes = Infinity) {
  const [times, values] = [array(site.temperatures.time), array(site.temperatures.value)];
  const [first, last, gaps] = site.sensors.get(place);
  const breaks = new Set(gaps.map(([start]) => start));
  const holds = (row, time) =>
    time - times[row] <= site.temperatures.hold || (row + 1 < last && !breaks.has(times[row]));
  let [row, high] = [first, last - 1];
  while (row < high) {
    const middle = (row + high + 1) >> 1;
    if (times[middle] <= opens) row = middle;
    else high = middle - 1;
  }
  if (!holds(row, opens)) row++;
  const curve = [];
  for (; row < last && times[row] <= closes; row++) {
    const anew = curve.length > 0 && gaps.some(([start, end]) => times[row - 1] <= start && end <= times[row]);
    curve.push([Math.max(times[row], opens), values[row] / SCALE, anew]);
  }
  if (curve.length && closes < Infinity && holds(row - 1, closes)) curve.push([closes, curve.at(-1)[1]]);
  return curve;
}

// Along a tag's path: from a logger on it or its containers, else from its location, else from its zone.
function temperaturesAround(stays, from, to) {
  const curve = [];
  for (const { tag, site, location, zone, container, start, end } of stays) {
    if (end < from || start > to) continue;
    const outer = staysOf(tags.ids.indexOf(container)).findLast((one) => one.start <= start)?.container;
    const places = [tags.ids[tag], container, outer, location, zone].filter((place) => site.sensors.has(place));
    const pieces = places.map((place) => readingsAt(site, place, Math.max(start, from), Math.min(end, to)));
    const piece = pieces.find((one) => one.length) ?? [];
    if (piece.length && curve.length) piece[0][2] = piece[0][0] - curve.at(-1)[0] > site.temperatures.hold;
    for (const point of piece) curve.push(point);
  }
  return curve;
}

// The ids that an SGTIN or SSCC URI can stand for. A pure identity does not say the tag's filter value.
function idsOfUri(text) {
  const match = /^urn:epc:(?:id:(sgtin|sscc):|tag:(sgtin|sscc)-96:\d\.)(\d{6,12})\.(\d+)(?:\.(\d+))?$/i.exec(text);
  if (!match) return [];
  const [company, reference, serial = "0"] = match.slice(3);
  const [header, sharedBits] = (match[1] ?? match[2]).toLowerCase() === "sgtin" ? [0x30n, 44n] : [0x31n, 58n];
  const partition = 12 - company.length;
  const referenceBits = sharedBits - BigInt(Math.ceil(Math.log2(10 ** company.length)));
  const key = ((BigInt(company) << referenceBits) | BigInt(reference)) << (82n - sharedBits);
  const rest = (header << 88n) | (BigInt(partition) << 82n) | key | BigInt(serial);
  return Array.from({ length: 8 }, (_, filter) => (rest | (BigInt(filter) << 85n)).toString(16));
}

function search(text) {
  foldedIds ??= tags.ids.map((id) => id.toLowerCase());
  const folded = text.toLowerCase();
  const hex = folded.replace(/^0x|[\s:-]/g, "");
  const spellings = [folded, ...(/^[0-9a-f]{8,}$/.test(hex) ? [hex] : []), ...idsOfUri(text)];
  const types = tags.types.map((type) => type.toLowerCase().includes(folded));
  const [exact, others] = [[], []];
  foldedIds.forEach((id, tag) => {
    if (spellings.includes(id)) exact.push(tag);
    else if (types[tags.type[tag]] || spellings.some((spelling) => id.includes(spelling))) others.push(tag);
  });
  const places = tags.places.filter(([, location]) => location.toLowerCase().includes(folded));
  return { exact, others, places };
}
