// The server renders everything. This fetches a page again, and swaps in the parts that changed.

const REFRESH_MS = 1500;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function load(url) {
  const response = await fetch(url).catch(() => null);
  const offline = !response || response.status >= 500;
  document.getElementById("offline").hidden = !offline;
  if (offline) return null;
  if (!response.ok) location.reload(); // the job was deleted, or the key was revoked
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

async function swap(fresh) {
  const old = document.getElementById(fresh.id);
  if (!old) return;
  const details = old.querySelector("details");
  if (details) fresh.querySelector("details").open = details.open;
  if (old.isEqualNode(fresh)) return;
  // Load the plots before showing them, so that they do not flicker.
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
let fieldsChanged = false; // true after a change of benchmark or variant, which have their own fields

async function preview(field) {
  fieldsChanged ||= field.hasAttribute("data-changes-fields");
  const edit = ++edits;
  const page = await load(`${field.form.getAttribute("action")}?${new URLSearchParams(new FormData(field.form))}`);
  if (!page || edit !== edits) return;
  const focused = document.activeElement.name;
  const parts = [...page.querySelectorAll(fieldsChanged ? "[data-preview]" : "[data-refresh-on-input]")];
  await Promise.all(parts.map(swap));
  if (fieldsChanged) document.getElementsByName(focused)[0]?.focus();
  fieldsChanged = false;
}

document.addEventListener("input", ({ target }) => {
  if (target.closest("[data-preview]")) preview(target);
  else if (target.matches("[data-submit-on-change] select")) target.form.requestSubmit();
});
stayLive(document.querySelector("main"));
