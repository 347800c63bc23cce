// SVG charts over time. Colours come from the style sheet, by class.

const AXIS_HEIGHT = 24;
const TIME_STEPS = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const LANE_HEIGHT = 22;
const MAX_LANES = 12;
const MAX_BARS = 3000;
const LABEL_CHARACTERS = 26;

const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from || 1)) * (end - start);
const extent = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

const rangeWithZero = (curve) => extent([0, ...curve.map(([, value]) => value)]);

// A point is [time, value], with a third element if the line starts anew there.
function trace(curve, x, y) {
  const step = ([time, value, anew], index) => `${anew || !index ? "M" : "L"}${x(time).toFixed(1)} ${y(value).toFixed(1)}`;
  return curve.map(step).join("");
}

function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

function timeAxis(from, to, x, top, bottom) {
  const least = (to - from) / 7;
  const step = TIME_STEPS.find((one) => one >= least) ?? Math.ceil(least / 86400) * 86400;
  const shift = localSeconds(from) - from;
  return multiples(step, from + shift, to + shift).map((local) => {
    const time = local - shift;
    const label = local % 86400 ? stamp(time).slice(11, step < 60 ? 19 : 16) : stamp(time).slice(0, 10);
    return [
      svg("line", { class: "grid", x1: x(time), x2: x(time), y1: top, y2: bottom }),
      svg("text", { x: x(time), y: bottom + 16, "text-anchor": "middle" }, label),
    ];
  });
}

function valueTicks(low, high) {
  const least = (high - low || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  return multiples(step, Math.floor(low / step) * step - step / 2, Math.ceil(high / step) * step + step / 2);
}

// `lines` are {curve, tone}, `marks` are [time, label], and `band` is a range of time to shade.
function lineChart({ label, unit, lines, marks = [], band, width, hasGaps }) {
  const [height, left, right, top] = [230, 54, width - 30, 22];
  const bottom = height - AXIS_HEIGHT;
  const all = lines.flatMap((line) => line.curve);
  const [from, to] = extent([...all, ...marks].map(([time]) => time));
  const ticks = valueTicks(...rangeWithZero(all));
  const [x, y] = [scale(from, to, left, right), scale(ticks[0], ticks.at(-1), bottom, top + 4)];
  const mark = ([time, text], index) => [
    svg("line", { class: "mark", x1: x(time), x2: x(time), y1: top - 4, y2: bottom }),
    svg("text", { class: "strong", x: x(time), y: top - 9, "text-anchor": anchor(index) }, text),
  ];
  const isCrowded = marks.length > 1 && x(marks[1][0]) - x(marks[0][0]) < 80;
  const anchor = (index) => (isCrowded ? ["end", "start"][index] : "middle");
  const readout = svg("text", { class: "strong readout", x: right - 6, y: bottom - 8, "text-anchor": "end" });
  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom });
  const follow = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    const pointed = scale(left, right, from, to)(((event.clientX - box.left) / box.width) * width);
    const time = Math.round(Math.min(to, Math.max(from, pointed)));
    const values = lines.map(({ curve }) => number((curve.findLast(([at]) => at <= time) ?? curve[0])[1]));
    const inGap = hasGaps && (time > lines[0].curve.at(-1)[0] || lines[0].curve.find(([at]) => at > time)?.[2]);
    readout.textContent = `${stamp(time)}: ${inGap ? "not measured" : values.join(", ") + unit}`;
    fill(cursor, { x1: x(time), x2: x(time) }, []);
  };
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label, pointermove: follow },
    band && svg("rect", { class: "band", x: x(band[0]), width: x(band[1]) - x(band[0]), y: top, height: bottom - top }),
    timeAxis(from, to, x, top, bottom),
    ticks.map((tick) => [
      svg("line", { class: tick ? "grid" : "zero", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, number(tick + 0) + unit),
    ]),
    marks.map(mark),
    lines.map(({ curve, tone }) => svg("path", { class: `line ${tone}`, d: trace(curve, x, y) })).reverse(),
    cursor,
    readout,
  );
}

function sparkline(curve, tone) {
  const [low, high] = rangeWithZero(curve);
  const path = trace(curve, scale(curve[0][0], curve.at(-1)[0], 1, 99), scale(low, high, 22, 2));
  const attributes = { class: "spark", viewBox: "0 0 100 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { class: `line ${tone}`, d: path }));
}

// One lane for each location and each container, with a bar for each stay.
function timeline(stays, width) {
  const [left, right] = [190, width - 36];
  const last = stays.at(-1);
  const [from, to] = [stays[0].start, Math.max(last.location || last.zone ? last.end : last.start, stays[0].start + 1)];
  const x = scale(from, to, left, right);
  const parts = [];
  let top = 0;
  const group = (title, nameOf, toneOf) => {
    const shown = stays.filter(nameOf);
    const names = [...new Set(shown.map(nameOf))];
    if (!names.length) return;
    parts.push(svg("text", { class: "group", x: 0, y: top + 15 }, title));
    top += LANE_HEIGHT;
    const lanes = names.length > MAX_LANES ? [...names.slice(0, MAX_LANES - 1), "others"] : names;
    lanes.forEach((name, lane) => {
      const text = name.length > LABEL_CHARACTERS ? `…${name.slice(1 - LABEL_CHARACTERS)}` : name;
      parts.push(svg("text", { class: "strong", x: 0, y: top + lane * LANE_HEIGHT + 14 }, text));
    });
    for (const one of shown.slice(-MAX_BARS)) {
      const y = top + Math.min(names.indexOf(nameOf(one)), lanes.length - 1) * LANE_HEIGHT + 4;
      const bar = { x: x(one.start), y, width: Math.max(3, x(Math.min(one.end, to)) - x(one.start) + 0.5), height: 13 };
      const hint = `${nameOf(one)}\n${stamp(one.start)}, ${duration(one.end - one.start)}`;
      parts.push(svg("rect", { class: `bar ${toneOf(one)}`, ...bar }, svg("title", {}, hint)));
    }
    top += lanes.length * LANE_HEIGHT + 4;
  };
  const place = ({ site, location }) => location && (severalSites ? `${site.name} · ${location}` : location);
  group("Location", place, ({ site }) => `tone${sites.indexOf(site) % 2 ? 3 : 0}`);
  if (stays.some((one) => one.location && one.zone && one.zone !== one.location)) {
    group("Zone", (one) => one.zone, () => "tone4");
  }
  group("Container", (one) => one.container, (one) => `tone2 ${one.confidence < SURE ? "unsure" : ""}`);
  const attributes = { viewBox: `0 0 ${width} ${top + AXIS_HEIGHT}`, role: "img", "aria-label": "Timeline" };
  return [
    svg("svg", { class: "chart", ...attributes }, timeAxis(from, to, x, 8, top), parts),
    stays.length > MAX_BARS && muted(`Only the last ${number(MAX_BARS)} stays are drawn.`),
  ];
}
