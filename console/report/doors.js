// Loads at doors and belts, and the view of one door that a dock worker leaves open.

const GATE_ROLES = ["entry", "exit", "door", "belt"];

// A live site shows its doors before anything has gone through them.
const showsPasses = (site) => site.loads.length > 0 || (live && doorsOf(site).length > 0);
const passesOf = (site) => el("div", {}, doorLinks(site, doorsOf(site)), loadTable(site, loadsOf(site), true));
const readCount = (load) => `${number(load.read)} of ${number(load.objects)}`;

function doorsOf(site) {
  const listed = site.readers.filter((reader) => GATE_ROLES.includes(reader.role)).map((reader) => reader.location);
  return [...new Set([...listed, ...site.loads.map(([, door]) => door)])].sort();
}

function doorLinks(site, doors) {
  const links = doors.map((door) => link({ site: site.name, door }, door));
  return doors.length > 0 && el("div", { class: "tabs doors" }, muted("Watch a door:"), links);
}

// Newest first.
function loadsOf(site) {
  const named = ([time, door, direction, id, objects, read]) => ({ time, door, direction, id, objects, read });
  return site.loads.map(named).reverse();
}

function loadTable(site, loads, withDoor) {
  if (!loads.length) return empty("Nothing went through a door or past a belt reader.");
  return table(loads, [
    ["time", (load) => stamp(load.time)],
    withDoor && ["location", (load) => placeLink(site, load.door)],
    ["direction", (load) => load.direction || "–"],
    ["load", (load) => tagLink(load.id)],
    ["read", (load) => [meter(load.read / load.objects), readCount(load)]],
  ]);
}

let latestLoad;

function doorPage(siteName, door) {
  const site = sites.find((one) => one.name === siteName);
  const loads = site ? loadsOf(site).filter((load) => load.door === door) : [];
  const heading = el("h1", {}, door, badge(siteName));
  if (!site || !doorsOf(site).includes(door)) return [heading, empty("This site has no such door.")];
  const antennas = site.readers.filter((reader) => reader.location === door);
  const troubles = new Set(antennas.flatMap((reader) => reader.troubles.map(([trouble]) => trouble.replace("_", " "))));
  return [
    heading,
    troubles.size > 0 && el("div", { class: "notice" }, `Loads may be missed. Reader: ${[...troubles].join(", ")}.`),
    loads.length ? latestCard(loads) : empty(`No load has passed${live ? " yet" : ""}.`),
    loads.length > 0 && section("loads", "Loads", "newest first", loadTable(site, loads, false)),
  ];
}

// Of the loads that passed together, such as a pallet and a stray case, the largest.
function latestCard(loads) {
  const load = loads.filter((one) => one.time >= loads[0].time - 2).reduce((a, b) => (b.objects > a.objects ? b : a));
  const before = latestLoad;
  latestLoad = JSON.stringify([load.door, load.time, load.id]);
  const tone = { in: "good", out: "tone0" }[load.direction] ?? "";
  const figure = (label, value, style) => el("div", { class: style }, muted(label), el("b", {}, value));
  return el(
    "div",
    { id: "latest", class: `card latest ${live && before !== latestLoad ? "new" : ""}` },
    figure("Direction", load.direction || "past", tone),
    el("div", { class: "load" }, muted(`Latest load, ${stamp(load.time)}`), tagLink(load.id)),
    figure("Tags read", readCount(load)),
  );
}
