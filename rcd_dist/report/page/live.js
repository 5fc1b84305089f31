// Keeps the page of `rcd watch` up to date in place, so that the reader's choices and position stay.
"use strict";

const POLL_MILLISECONDS = 2000;

// Remember how the reader has left the sections, and return a function that puts that back.
function rememberPosition() {
  const scrollers = () => document.querySelectorAll(".scroller, pre");
  const folds = () => document.querySelectorAll("details");
  const key = (node) => (node.querySelector("table")?.id ?? node.closest("details").firstChild.textContent);
  const offsets = new Map([...scrollers()].map((node) => [key(node), [node.scrollLeft, node.scrollTop]]));
  const areOpen = new Map([...folds()].map((node) => [key(node), node.open]));
  const { id: focused, selectionStart, selectionEnd } = document.activeElement;
  // Sections above may grow, so hold still the one that is being read.
  const sections = [...document.querySelectorAll("section")];
  const read = scrollY ? sections.find((node) => node.getBoundingClientRect().bottom > innerHeight / 3) : null;
  const top = read?.getBoundingClientRect().top;
  return () => {
    for (const node of folds()) node.open = areOpen.get(key(node)) ?? node.open;
    for (const node of scrollers()) node.scrollTo(...(offsets.get(key(node)) ?? [0, 0]));
    const field = focused && document.getElementById(focused);
    if (field) field.focus({ preventScroll: true });
    if (field?.type === "search") field.setSelectionRange(selectionStart, selectionEnd);
    const again = read && document.getElementById(read.id);
    if (again) scrollBy(0, again.getBoundingClientRect().top - top);
  };
}

function showPage(fresh) {
  const restorePosition = rememberPosition();
  document.title = fresh.title;
  for (const node of document.querySelectorAll("[data-refreshed]")) node.replaceWith(fresh.getElementById(node.id));
  enlivenTables(document.getElementById("details"));
  loadExplorer();
  restorePosition();
}

async function poll() {
  let text = null;
  if (!document.hidden) {
    try {
      const headers = { "If-None-Match": `"${document.getElementById("top").dataset.version}"` };
      const response = await fetch("/", { cache: "no-store", headers });
      if (response.ok) text = await response.text();
      document.getElementById("offline").hidden = true;
    } catch {
      document.getElementById("offline").hidden = false;
    }
  }
  setTimeout(poll, POLL_MILLISECONDS);
  if (text) showPage(new DOMParser().parseFromString(text, "text/html"));
}

setTimeout(poll, POLL_MILLISECONDS);
