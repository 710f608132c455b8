// The server renders everything. This fetches a page again, and changes only what differs, so that
// the focus, typed text and scroll positions stay.

const main = document.querySelector("main");
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const isEdited = (control) => control.value !== control.defaultValue;
const identity = (node) => `${node.nodeName} ${node.getAttribute?.("id") ?? node.getAttribute?.("name")}`;

function morph(old, fresh) {
  if (old.isEqualNode(fresh) || old.hasAttribute?.("data-keep")) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.nodeName === "DETAILS") fresh.open = old.open;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  morphChildren(old, fresh);
}

function morphChildren(old, fresh) {
  const unmatched = new Map([...old.childNodes].map((node) => [identity(node), []]));
  for (const node of old.childNodes) unmatched.get(identity(node)).push(node);
  const children = [...fresh.childNodes].map((child) => {
    const kept = unmatched.get(identity(child))?.shift();
    if (kept) morph(kept, child);
    return kept ?? child;
  });
  for (const node of [...unmatched.values()].flat()) node.remove();
  let next = old.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else old.insertBefore(child, next);
  }
}

// Once a control has been edited, it no longer follows its attributes, which are the server's state.
function showServerState(control) {
  for (const option of control.options ?? []) option.selected = option.defaultSelected;
  if (control.type === "checkbox") control.checked = control.defaultChecked;
  else if (control.matches("input") && isEdited(control)) control.value = control.defaultValue;
}

let latestRequest = 0;
let isNavigating = false; // whether the controls have yet to follow a new address
let lastTypedIn = null; // the input that the user has typed in since then

async function refresh() {
  const request = ++latestRequest;
  const response = await fetch(location.href).catch(() => null);
  const text = await response?.text().catch(() => null);
  if (request !== latestRequest) return;
  const offline = !text || response.status >= 500;
  document.getElementById("offline").hidden = !offline;
  document.getElementById("signed-out").hidden = response?.status !== 401;
  if (offline) return;
  if (!response.ok) {
    // The job was deleted, or the session has ended. A form that is being filled in can still be sent.
    const typed = main.querySelectorAll("[method=post]:not([data-preview]) :is(input, textarea)");
    if (response.status !== 401 || ![...typed].some(isEdited)) location.reload();
    return;
  }
  const focused = document.activeElement;
  morph(main, new DOMParser().parseFromString(text, "text/html").querySelector("main"));
  if (focused !== document.activeElement) focused.focus({ preventScroll: true }); // its row has moved
  if (!isNavigating) return;
  isNavigating = false;
  for (const control of main.querySelectorAll(":is([data-preview], [data-in-place]) :is(input, select)")) {
    if (control !== lastTypedIn) showServerState(control);
  }
}

function followAddress() {
  [isNavigating, lastTypedIn] = [true, null];
  return refresh();
}

async function stayLive() {
  while (main.dataset.live) {
    // Slow plots slow the refreshes down, so that requests for them do not pile up.
    await Promise.allSettled([...main.querySelectorAll("img")].map((image) => image.decode()));
    await pause(main.dataset.live);
    if (!document.hidden) await refresh();
  }
}

function addressOf(form) {
  const filled = [...new FormData(form)].filter(([name, value]) => value && name !== "token");
  return `${form.getAttribute("action")}?${new URLSearchParams(filled)}`;
}

async function show(address) {
  history.pushState(null, "", address);
  await followAddress();
  document.getElementById(location.hash.slice(1) || null)?.scrollIntoView({ block: "nearest" });
}

// The address always holds what the controls say, so Back shows controls and content that agree.
function onEdit({ type, target }) {
  if (type !== (target.matches("select") ? "change" : "input")) return;
  if (target.form?.matches("[data-preview]")) {
    history.replaceState(null, "", addressOf(target.form));
    followAddress();
  } else if (target.form?.matches("[data-in-place]") && target.matches("select")) {
    show(addressOf(target.form));
  } else {
    lastTypedIn = target;
  }
}

document.addEventListener("input", onEdit);
document.addEventListener("change", onEdit);
document.addEventListener("submit", (event) => {
  if (!event.target.matches("[data-in-place]")) return;
  event.preventDefault();
  show(addressOf(event.target));
});
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-in-place]") ?? event.target.closest(".pickable tr")?.querySelector("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  show(link.getAttribute("href"));
});
addEventListener("popstate", followAddress);
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
stayLive();
