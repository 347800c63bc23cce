// The address after "#" says what is shown, so links, bookmarks and the back button work.

const main = document.querySelector("main");
const searchBox = document.querySelector("input");
let overviewPage;

// The view that the address names, as the keys that matter to it. The overview has none.
function currentView() {
  const route = new URLSearchParams(location.hash.slice(1));
  const site = route.get("site") ?? "";
  if (route.has("tag")) return { tag: route.get("tag") };
  if (route.has("door")) return { site, door: route.get("door") };
  if (route.has("location")) return { site, location: route.get("location") };
  return route.get("q")?.trim() ? { q: route.get("q").trim() } : {};
}

function draw(view) {
  let page;
  if ("tag" in view) page = el("div", {}, tagPage(view.tag));
  else if ("door" in view) page = el("div", {}, doorPage(view.site, view.door));
  else if ("location" in view) page = el("div", {}, locationPage(view.site, view.location));
  else if ("q" in view) page = el("div", {}, searchPage(view.q));
  else page = overviewPage ??= el("div", {}, overview());
  if (main.firstChild !== page) main.replaceChildren(page);
  main.removeAttribute("aria-busy");
  document.body.classList.toggle("at-door", "door" in view);
}

// Hides the entries of the sections that the overview lacks.
function trimNavigation() {
  for (const entry of document.querySelectorAll("nav [data-rows]")) {
    const { rows } = entry.dataset;
    entry.hidden = !sites.some((site) => (rows === "loads" ? showsPasses(site) : site[rows].length));
  }
}

function scrollToAddress() {
  const target = main.firstChild === overviewPage && document.getElementById(location.hash.slice(1));
  if (target) target.scrollIntoView();
  else scrollTo(0, 0);
}

// Calls `show` now, and whenever the address changes.
function onAddress(show) {
  const changed = () => {
    searchBox.value = new URLSearchParams(location.hash.slice(1)).get("q") ?? "";
    show();
  };
  searchBox.addEventListener("input", () => {
    // One entry in the history for a search, not one for each key.
    const method = location.hash.startsWith("#q=") ? "replaceState" : "pushState";
    history[method](null, "", `#${new URLSearchParams({ q: searchBox.value })}`);
    show();
  });
  searchBox.form.addEventListener("submit", (event) => {
    event.preventDefault();
    main.querySelector("#found a, #places a")?.click();
  });
  addEventListener("hashchange", changed);
  changed();
}
