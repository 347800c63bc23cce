// The page of `rfinfer serve`: it fetches the data of the view on show, again whenever there is news.

const RETRY_MS = 1000;
// The server gives news at least every two seconds.
const SILENCE_MS = 10_000;
const [LOOK_MS, TYPING_MS] = [100, 150];
// For how long a selected text or a pressed button holds up an update.
const HOLD_MS = 10_000;

const [freshBadge, staleBanner] = ["fresh", "stale"].map((id) => document.getElementById(id));
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let following = new AbortController();
let shownVersion;
let isPressed = false;
let news = { version: "", sites: [] };
// Why the last request for news, and that for data, failed.
let [newsTrouble, dataTrouble] = ["", ""];

async function ask(path, parameters, signal) {
  // Without the user and password that the page's own address may have, which `fetch` refuses.
  const url = new URL(`${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);
  const response = await fetch(url, { signal, cache: "no-store" });
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({ detail: `the server answers with status ${response.status}` }));
  throw Object.assign(new Error(refusal.detail), { isRefusal: true });
}

const causeOf = (error) => (error.isRefusal ? error.message : "the server does not answer");

function showFreshness() {
  const [statuses, trouble] = [news.sites, newsTrouble || dataTrouble];
  const stale = newsTrouble ? [] : statuses.filter((site) => site.stale);
  const causes = stale.map((site) => (statuses.length > 1 ? `${site.name}: ${site.cause}` : site.cause));
  if (trouble && !causes.length) causes.push(trouble);
  const times = statuses.map((site) => site.time).filter(Boolean).sort();
  const until = tags && times.length ? stamp(parseTime(times[0])) : "";
  const lead = until ? `Not up to date. This is how things stood at ${until}` : "Not up to date";
  const text = causes.length ? `${lead}: ${causes.join("; ")}.` : "";
  if (staleBanner.textContent !== text) staleBanner.textContent = text;
  staleBanner.hidden = !text;
  freshBadge.hidden = !statuses.some((site) => site.live);
  freshBadge.replaceChildren(text ? badge("stale", "bad") : badge("live", "good"), muted(until && ` to ${until.slice(11)}`));
}

// Asks for news without end. A view that is being made holds up neither this nor the notice of stale data.
async function watch() {
  for (;;) {
    try {
      news = await ask("page/news", { seen: news.version }, AbortSignal.timeout(SILENCE_MS));
      newsTrouble = "";
    } catch (error) {
      newsTrouble = causeOf(error);
    }
    showFreshness();
    await pause(newsTrouble ? RETRY_MS : LOOK_MS);
  }
}

// What the user has chosen within each section, and a function that chooses the same in the page that replaces it.
function rememberChoices() {
  const label = (button) => button?.textContent.replace(/ \([\d,]+\)$/, "");
  const scrollers = ".scroll, .listing > div, figure";
  const shownRows = (more) => more.parentElement.querySelectorAll("tbody tr, .entries button").length;
  const position = scrollY;
  const remembered = [...main.querySelectorAll("section")].map((old) => ({
    id: old.id,
    tab: label(old.querySelector('[aria-pressed="true"]')),
    entry: old.querySelector("[aria-current]:not(:first-child)")?.textContent,
    rows: [...old.querySelectorAll(".more")].map(shownRows),
    scrolled: [...old.querySelectorAll(scrollers)].map((one) => [one.scrollLeft, one.scrollTop]),
  }));
  return () => {
    for (const { id, tab, entry, rows, scrolled } of remembered) {
      const all = (selector) => [...main.querySelectorAll(`#${id} :is(${selector})`)];
      all('[aria-pressed="false"]').find((button) => label(button) === tab)?.click();
      all(".more").forEach((more, index) => {
        while (!more.hidden && rows[index] > 2 * PAGE_ROWS && shownRows(more) < rows[index]) more.click();
      });
      all(".entries button").find((button) => button.textContent === entry)?.click();
      all(scrollers).forEach((one, index) => one.scrollTo(...(scrolled[index] ?? [0, 0])));
    }
    scrollTo(0, position);
  };
}

async function untilUndisturbed() {
  const deadline = performance.now() + HOLD_MS;
  const isBusy = () => isPressed || (!getSelection().isCollapsed && main.contains(getSelection().anchorNode));
  while (isBusy() && performance.now() < deadline) await pause(LOOK_MS);
}

// Shows a view and keeps it up to date, until the address changes.
async function follow(view, signal) {
  if ("q" in view) await pause(TYPING_MS);
  for (let isFirst = true; !signal.aborted; ) {
    try {
      const data = await ask("page/data", { ...view, seen: isFirst ? "" : shownVersion }, signal);
      const unpacked = await unpack(data.arrays);
      if (!isFirst) await untilUndisturbed();
      if (signal.aborted) return;
      const restore = isFirst ? scrollToAddress : rememberChoices();
      load(data, unpacked);
      [overviewPage, shownVersion, isFirst, dataTrouble] = [undefined, data.version, false, ""];
      draw(view);
      if (overviewPage) trimNavigation();
      restore();
      showFreshness();
      do await pause(LOOK_MS);
      while (!signal.aborted && [shownVersion, ""].includes(news.version));
    } catch (error) {
      if (signal.aborted) return;
      dataTrouble = causeOf(error);
      await pause(RETRY_MS);
    }
  }
}

for (const name of ["pointerdown", "pointerup", "pointercancel"]) {
  addEventListener(name, () => (isPressed = name === "pointerdown"));
}
// The token is in a cookie by now, and should not stay in the address bar.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
onAddress(() => {
  following.abort();
  following = new AbortController();
  follow(currentView(), following.signal);
});
watch();
