// Building blocks of the page. Text only ever enters it as text nodes and attribute values, never as markup.

const PAGE_ROWS = 12;
const MORE_ROWS = 200;
// The widths that charts are drawn for: beside a list, and alone.
const PANE_WIDTH = 720;
const FULL_WIDTH = 1100;
const SVG = document.querySelector("svg").namespaceURI;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) element.append(child);
  return element;
}

const el = (name, attributes = {}, ...children) => fill(document.createElement(name), attributes, children);
const svg = (name, attributes = {}, ...children) => fill(document.createElementNS(SVG, name), attributes, children);
const muted = (...text) => el("span", { class: "muted" }, text);
const badge = (text, tone = "") => el("span", { class: `badge ${tone}` }, text);
const empty = (text) => el("p", { class: "empty" }, text);
const card = (...children) => el("div", { class: "card" }, children);

const NUMBERS = new Intl.NumberFormat("en");
const number = (value) => (value == null ? "–" : NUMBERS.format(value));
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => `${Math.floor(share * 100 + 1e-6)}%`;

function duration(seconds) {
  const pair = (size, unit, smallSize, smallUnit) => {
    const rest = Math.floor((seconds % size) / smallSize);
    return `${Math.floor(seconds / size)} ${unit}${rest ? ` ${rest} ${smallUnit}` : ""}`;
  };
  if (seconds >= 86400) return pair(86400, "d", 3600, "h");
  if (seconds >= 3600) return pair(3600, "h", 60, "min");
  return seconds >= 60 ? pair(60, "min", 1, "s") : `${Math.round(seconds)} s`;
}

function section(id, title, note, ...children) {
  return el("section", { id }, el("div", { class: "heading" }, el("h2", {}, title), note && muted(note)), children);
}

function facts(pairs) {
  const fact = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return el("dl", { class: "facts" }, pairs.filter(Boolean).map(fact));
}

// Appends `rows` to `parent` a page at a time, and returns the button that asks for more.
function paged(parent, rows, render) {
  let shown = 0;
  const more = el("button", { class: "more", click: () => show(MORE_ROWS) });
  function show(count) {
    parent.append(...rows.slice(shown, shown + count).map(render));
    shown = Math.min(rows.length, shown + count);
    more.textContent = `Show more (${number(shown)} of ${number(rows.length)})`;
    more.hidden = shown === rows.length;
  }
  show(rows.length > 2 * PAGE_ROWS ? PAGE_ROWS : rows.length);
  return more;
}

// A column is [heading, cell of a row, class].
function table(rows, maybeColumns) {
  const columns = maybeColumns.filter(Boolean);
  const body = el("tbody");
  const line = (row) => el("tr", {}, columns.map(([, cell, style]) => el("td", { class: style }, cell(row))));
  const more = paged(body, rows, line);
  const head = el("tr", {}, columns.map(([name, , style]) => el("th", { class: style }, name)));
  const click = () => saveTable(rows, columns, save.closest("section")?.id || "table");
  const save = el("button", { class: "save", click }, "Save as CSV");
  return card(el("div", { class: "scroll" }, el("table", {}, el("thead", {}, head), body)), more, save);
}

// All rows, also those not shown yet. An apostrophe keeps a spreadsheet from running a text as a formula.
function saveTable(rows, columns, name) {
  const quoted = (text) => `"${text.replace(/^(?=\s*[=+@-])(?!-?[\d.,]+$)/, "'").replaceAll('"', '""')}"`;
  const cells = rows.map((row) => columns.map(([, cell]) => el("td", {}, cell(row)).textContent));
  const lines = [columns.map(([heading]) => heading), ...cells].map((line) => `${line.map(quoted).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  el("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// A list beside the details of its chosen entry.
function chooser(rows, entry, details) {
  const list = el("div", { class: "entries" });
  const pane = el("div", { class: "details" });
  const choose = (row, button) => {
    list.querySelector("[aria-current]")?.removeAttribute("aria-current");
    button.setAttribute("aria-current", "true");
    pane.replaceChildren(el("div", {}, details(row, rows.length === 1 ? FULL_WIDTH : PANE_WIDTH)));
  };
  const button = (row) => el("button", { click: (event) => choose(row, event.currentTarget) }, entry(row));
  const more = paged(list, rows, button);
  choose(rows[0], list.firstChild);
  const listing = el("div", { class: "listing" }, el("div", {}, list, more));
  return el("div", { class: `card chooser ${rows.length === 1 ? "single" : ""}` }, listing, pane);
}

// A tab is [label, content on demand].
function tabs(choices, first = 0) {
  if (choices.length === 1) return choices[0][1]();
  const content = el("div");
  const choose = (chosen) => {
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === chosen));
    content.replaceChildren(choices[chosen][1]());
  };
  const buttons = choices.map(([label], index) => el("button", { click: () => choose(index) }, label));
  choose(first);
  return el("div", {}, el("div", { class: "tabs" }, buttons), content);
}
