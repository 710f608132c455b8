// The server renders everything. This fetches a page again, and swaps in the parts that changed.

const REFRESH_MS = 1500;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function load(url) {
  const response = await fetch(url).catch(() => null);
  const away = !response || response.status >= 500;
  document.getElementById("offline").hidden = !away;
  if (away) return null;
  if (!response.ok) location.reload(); // the job is gone, or the key is
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

async function swap(fresh) {
  const old = document.getElementById(fresh.id);
  if (!old) return;
  const details = old.querySelector("details");
  if (details) fresh.querySelector("details").open = details.open;
  if (old.isEqualNode(fresh)) return;
  // A plot loads before it is shown, so that it never flickers.
  const ready = document.importNode(fresh, true);
  await Promise.allSettled([...ready.querySelectorAll("img")].map((image) => image.decode()));
  const scrolled = old.querySelector(".tall")?.scrollTop;
  old.replaceWith(ready);
  ready.querySelector(".tall")?.scrollTo(0, scrolled);
}

async function stayLive(main) {
  while (main.hasAttribute("data-live")) {
    await pause(REFRESH_MS);
    const fresh = !document.hidden && (await load(location.href))?.querySelector("main");
    if (!fresh) continue;
    await Promise.all([...fresh.querySelectorAll(":scope > [id], :scope > .columns > [id]")].map(swap));
    main.toggleAttribute("data-live", fresh.hasAttribute("data-live"));
  }
}

let edits = 0;
let mustReshape = false; // a new benchmark or variant has other fields

async function preview(field) {
  mustReshape ||= field.hasAttribute("data-reshapes");
  const edit = ++edits;
  const page = await load(`/new?${new URLSearchParams(new FormData(field.form))}`);
  if (!page || edit !== edits) return;
  const focused = document.activeElement.name;
  const parts = [...page.querySelectorAll(mustReshape ? "[data-preview]" : "[data-follows]")];
  await Promise.all(parts.map(swap));
  if (mustReshape) document.getElementsByName(focused)[0]?.focus();
  mustReshape = false;
}

document.addEventListener("input", ({ target }) => {
  if (target.closest("[data-preview]")) preview(target);
  else if (target.matches("[data-submit-on-change] select")) target.form.requestSubmit();
});
stayLive(document.querySelector("main"));
