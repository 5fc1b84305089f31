// Sorting, filtering and paging. Cells are only ever set as text.
"use strict";

const FILTER_FROM_ROWS = 15;
// By each table's id: the reader's filter, order and page, which must outlast a refresh of the live page.
const tableViews = {};
const byText = new Intl.Collator("en", { numeric: true }).compare;

function asNumber(cell) {
  return Number(cell.replaceAll(",", "").replace("inf", "Infinity"));
}

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function enliven(figure) {
  const body = figure.querySelector("tbody");
  const headings = [...figure.querySelectorAll("th")];
  const stored = figure.querySelector("script");
  const pageRows = Number(figure.dataset.pageRows);
  const rows = stored
    ? JSON.parse(stored.textContent)
    : [...body.rows].map((row) => [...row.cells].map((cell) => cell.textContent));
  const id = figure.querySelector("table").id;
  const view = (tableViews[id] ??= { filter: "", heading: null, sign: 1, first: 0 });
  const filter = element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  Object.assign(filter, { id: `${id}-filter`, value: view.filter });
  const previous = element("button", { textContent: "Previous" });
  const next = element("button", { textContent: "Next" });
  const count = element("span", { ariaLive: "polite" });

  function show(first) {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const kept = rows.filter((row) => words.every((word) => row.join(" ").toLowerCase().includes(word)));
    if (first >= kept.length) first = 0;
    Object.assign(view, { filter: filter.value, first });
    const page = kept.slice(first, first + pageRows);
    body.replaceChildren();
    for (const row of page) {
      const cells = row.map((textContent, k) => element("td", { textContent, className: headings[k].className }));
      body.insertRow().append(...cells);
    }
    const range = kept.length > pageRows ? `${first + 1} to ${first + page.length} of ` : "";
    count.textContent = `${range}${kept.length.toLocaleString("en")} ${kept.length === 1 ? "row" : "rows"}`;
    previous.disabled = first === 0;
    next.disabled = first + pageRows >= kept.length;
    previous.onclick = () => show(first - pageRows);
    next.onclick = () => show(first + pageRows);
    figure.querySelector(".scroller").scrollTop = 0;
  }

  function sort(heading, sign, first) {
    const k = headings.indexOf(heading);
    Object.assign(view, { heading: heading.textContent, sign });
    const compare = heading.className === "number" ? (a, b) => asNumber(a) - asNumber(b) || 0 : byText;
    // Empty cells come last either way.
    rows.sort((a, b) => (a[k] === "") - (b[k] === "") || sign * compare(a[k], b[k]));
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    show(first);
  }

  for (const heading of headings) {
    heading.onclick = () => sort(heading, heading.getAttribute("aria-sort") === "ascending" ? -1 : 1, 0);
    if (heading.textContent === view.heading) sort(heading, view.sign, view.first);
  }
  if (rows.length >= FILTER_FROM_ROWS || view.filter) {
    const controls = element("div", { className: "controls" });
    controls.append(filter, ...(stored ? [previous, next] : []), count);
    figure.prepend(controls);
    filter.addEventListener("input", () => show(0));
    show(view.first);
  }
}

function enlivenTables(parent) {
  parent.querySelectorAll("figure.table").forEach(enliven);
}

enlivenTables(document);
