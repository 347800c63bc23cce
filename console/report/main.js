// The address after "#" says what is shown, so links, bookmarks and the back button work.

const main = document.querySelector("main");
const searchBox = document.querySelector("input");
let overviewPage;

function show() {
  const route = new URLSearchParams(location.hash.slice(1));
  let page;
  if (route.has("tag")) page = el("div", {}, tagPage(route.get("tag")));
  else if (route.has("location")) page = el("div", {}, locationPage(route.get("site"), route.get("location")));
  else if (route.get("q")?.trim()) page = el("div", {}, searchPage(route.get("q").trim()));
  else page = overviewPage ??= el("div", {}, overview());
  if (main.firstChild !== page) main.replaceChildren(page);
  searchBox.value = route.get("q") ?? "";
  const target = page === overviewPage && document.getElementById(location.hash.slice(1));
  if (target) target.scrollIntoView();
  else scrollTo(0, 0);
}

function searchAsTyped() {
  // One entry in the history for a search, not one for each key.
  const method = location.hash.startsWith("#q=") ? "replaceState" : "pushState";
  history[method](null, "", `#${new URLSearchParams({ q: searchBox.value })}`);
  show();
}

for (const entry of document.querySelectorAll("nav [data-rows]")) {
  if (!sites.some((site) => site[entry.dataset.rows].length)) entry.remove();
}
searchBox.addEventListener("input", searchAsTyped);
searchBox.form.addEventListener("submit", (event) => {
  event.preventDefault();
  main.querySelector("#found a, #places a")?.click();
});
addEventListener("hashchange", show);
show();
main.removeAttribute("aria-busy");
