// The main plot, and the ranking that is also its legend. explorer.py makes their data.
// Names are only ever set as text. Bokeh gets only the axes' titles, as plain text, since it reads $$x$$ as TeX.
"use strict";

const REACH = 40; // How near to a curve the pointer must be, in pixels.
const MARK = 8; // How far a mark on the edge reaches out of the plot.
const byId = (id) => document.getElementById(id);
const choices = byId("choices").elements;
const ticked = new Map(); // The solvers that the reader has shown or hidden.
let sweep; // The page's data.
let chart; // The Bokeh plot, with its data and the choices that it was made for.
let drawn = []; // The curves in the plot.
let highlighted = null; // The name of the solver that the reader points at. The others are faint.
let isSettled = false; // Until there is a curve or a choice, the live page follows the defaults.

const chosenProblem = () => sweep.problems[choices.problem.selectedIndex];
const isShown = (row, place) => ticked.get(sweep.solvers[row.solver].name) ?? place < sweep.mostLines;
const axisTitle = (axis) => choices[axis].selectedOptions[0]?.text ?? "";

function decode(text = "") {
  return new Float64Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function curvesOf(problem) {
  return new Map(sweep.curves[problem.curves] ?? []);
}

// Leave an unchanged list alone, because the reader may have it open.
function setOptions(select, pairs, fallback) {
  const kept = isSettled && pairs.some(([value]) => value === select.value) ? select.value : fallback;
  if (JSON.stringify(pairs) !== JSON.stringify([...select.options].map((one) => [one.value, one.textContent]))) {
    select.replaceChildren(...pairs.map(([value, text]) => new Option(text, value)));
  }
  if (select.value !== kept) select.value = kept;
}

function chooseScale(axis) {
  const name = choices[axis].value;
  const values = [...curvesOf(chosenProblem()).values()].map((curve) => decode(curve[name]));
  const ends = values.map((own) => own.at(-1)).filter(Boolean);
  const isZero = values.some((own) => own.includes(0)) && !values.some((own) => own.some((value) => value > 0));
  const isWide = sweep.costs.includes(name) && Math.max(...ends) > 10 * Math.min(...ends);
  choices[`${axis}Log`].checked = isWide || (sweep.errors.includes(name) && !isZero);
}

// Return how many seeds each point of a curve stands for on the chosen axes, and how many were planned.
function seedsOf(curve = {}) {
  const planned = decode(curve["seeds:"]);
  const [x, y] = ["x", "y"].map((axis) => decode(curve[`seeds:${choices[axis].value}`]));
  return { planned: planned[0], seeds: planned.map((all, k) => Math.min(x[k] ?? all, y[k] ?? all)) };
}

// Return text such as "1 of 4 seeds" for these points, or "" if none lacks a seed.
function shortfall(seeds, planned) {
  const [least, most] = [Math.min(...seeds), Math.max(...seeds)];
  return least < planned ? `${least}${least < most ? ` to ${most}` : ""} of ${planned} seeds` : "";
}

function swatch({ colour, dash }) {
  const [svg, line] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  const attributes = { d: "M0 5H28", stroke: colour, "stroke-width": 2.5, "stroke-dasharray": dash.join(" ") };
  Object.entries(attributes).forEach(([name, value]) => line.setAttribute(name, value));
  svg.setAttribute("width", 28);
  svg.setAttribute("height", 10);
  svg.append(line);
  return svg;
}

function showRanking() {
  const problem = chosenProblem();
  const curves = curvesOf(problem);
  const rows = problem.ranking.map((row, place) => {
    const { name, wins, ...style } = sweep.solvers[row.solver];
    const box = element("input", { type: "checkbox", id: `solver-${row.solver}`, checked: isShown(row, place) });
    box.onchange = () => {
      ticked.set(name, box.checked);
      showCurves();
    };
    const label = element("label", { title: name });
    label.append(box, swatch(style), element("span", { textContent: name }));
    const line = element("tr", { className: row.isFirst ? "first" : "" });
    const cell = (textContent, more) => element("td", { textContent, className: "number", ...more });
    const times = row.seconds
      ? [cell(row.seconds), cell(row.relative)]
      : [cell(row.ends, { colSpan: 2, className: "ends" })];
    line.insertCell().append(label);
    if (row.reached) line.append(cell(row.reached));
    line.append(cell(row.solved, { title: row.ends }), ...times, cell(wins, { className: "number wins" }));
    const { seeds, planned } = seedsOf(curves.get(row.solver));
    line.append(cell(shortfall(seeds, planned), { className: "number seeds" }));
    line.onpointerenter = () => highlight(name);
    line.onpointerleave = () => highlight(null);
    return line;
  });
  byId("ranking").querySelector("tbody").replaceChildren(...rows);
  byId("ranking").classList.toggle("one-problem", sweep.problems.length === 1);
  byId("ranking").classList.toggle("has-reference", "reached" in problem.ranking[0]);
  byId("ranking").classList.toggle("lacks-seeds", rows.some((line) => line.lastChild.textContent));
  byId("ranking-note").textContent = problem.note;
}

function makeChart(key) {
  const type = (axis) => (choices[`${axis}Log`].checked ? "log" : "linear");
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both",
    x_axis_type: type("x"),
    y_axis_type: type("y"),
    tools: "box_zoom,pan,reset",
    toolbar_location: "right",
    outline_line_color: null,
  });
  plot.toolbar.setv({ logo: null, active_drag: plot.toolbar.tools[0] });
  for (const [axis, [model]] of Object.entries({ x: plot.below, y: plot.left })) {
    model.setv({
      axis_label: new (Bokeh.Models.get("PlainText"))({ text: axisTitle(axis) }),
      axis_label_text_font_style: "normal",
      axis_label_text_font_size: "14px",
      major_label_text_font_size: "12px",
      minor_tick_line_color: null,
      axis_line_color: "#777777",
      major_tick_line_color: "#777777",
    });
    // Bokeh would write a millisecond as 1.000e-3.
    if (type(axis) === "linear") model.formatter.setv({ power_limit_low: -6, power_limit_high: 7 });
  }
  const [source, exits] = [columns(), exitColumns()].map((data) => new Bokeh.ColumnDataSource({ data }));
  const field = (name) => ({ field: name });
  const style = { line_color: field("colour"), line_alpha: field("alpha") };
  const lines = { xs: field("xs"), ys: field("ys"), line_dash: field("dash"), line_width: 2, ...style };
  const fill = { fill_color: field("colour"), fill_alpha: field("alpha") };
  const marks = { x: field("x"), y: field("y"), marker: field("marker"), ...fill, ...style };
  plot.multi_line({ source, ...lines });
  plot.scatter({ source, size: 8, ...marks });
  plot.multi_line({ source: exits, ...lines });
  plot.scatter({ source: exits, size: 11, angle: field("angle"), level: "overlay", ...marks });
  // The exits end on the plot's edges, so they must not move the edges. An invisible line sets the ranges.
  const extent = plot.multi_line({ source, xs: field("spanX"), ys: field("spanY"), line_alpha: 0 });
  for (const range of [plot.x_range, plot.y_range]) {
    range.renderers = [extent];
    range.properties.start.change.connect(() => (exits.data = exitColumns(plot)));
  }
  const made = { key, plot, source, exits };
  setPadding(plot);
  made.shown = Bokeh.Plotting.show(plot, byId("plot").appendChild(element("div")));
  made.shown.then((view) => {
    made.view = view;
    exits.data = exitColumns(plot);
  });
  return made;
}

// Leave room to see a curve fall to 0.
function setPadding(plot) {
  for (const axis of "xy") {
    plot[`${axis}_range`].range_padding = drawn.some((curve) => curve[axis].some(isOff(axis))) ? 0.25 : 0.05;
  }
}

// Return a test of whether a value is a 0 that lies beyond the edge of this axis.
function isOff(axis) {
  const isLog = choices[`${axis}Log`].checked;
  return (value) => isLog && value === 0;
}

const opacity = (curve) => (highlighted === null || curve.name === highlighted ? 1 : 0.15);

// Return the columns of Bokeh's data: each curve without its zeros on a log axis, and its last point.
function columns() {
  const column = (value) => drawn.map(value);
  const [offX, offY] = [isOff("x"), isOff("y")];
  const inside = (axis) =>
    column((curve) => curve[axis].map((value, k) => (offX(curve.x[k]) || offY(curve.y[k]) ? NaN : value)));
  const span = (axis, off) => {
    const least = Math.min(...column((curve) => Math.min(...curve[axis].filter((value) => value > 0))));
    return column((curve) => curve[axis].map((value) => (off(value) ? least : value)));
  };
  const [xs, ys] = [inside("x"), inside("y")];
  const last = (values, line) => values[drawn[line].x.findLastIndex(Number.isFinite)];
  return {
    xs,
    ys,
    x: xs.map(last),
    y: ys.map(last),
    spanX: span("x", offX),
    spanY: span("y", offY),
    colour: column((curve) => curve.colour),
    dash: column((curve) => curve.dash),
    marker: column((curve) => curve.marker),
    alpha: column(opacity),
  };
}

// Return a curve's points, with each 0 of a log axis on the plot's edge.
function placed(curve, plot) {
  const onEdge = (axis, off) => curve[axis].map((value) => (off(value) ? plot[`${axis}_range`].start : value));
  return [onEdge("x", isOff("x")), onEdge("y", isOff("y"))];
}

// Return the columns for the pieces of curves that lead to a 0 on a log axis or from it, and their triangles.
function exitColumns(plot = null) {
  const [offX, offY] = [isOff("x"), isOff("y")];
  const rows = (plot ? drawn : []).flatMap((curve) => {
    const [xs, ys] = placed(curve, plot);
    const side = (k) => offX(curve.x[k]) + 2 * offY(curve.y[k]);
    const changes = [...xs.keys()].filter((k) => Number.isFinite(xs[k]) && side(k) !== side(k - 1));
    return changes.map((k) => {
      // The curve keeps its value until the sample that measured the change.
      const corner = offY(curve.y[k]) === offY(curve.y[k - 1]) ? [xs[k - 1], ys[k]] : [xs[k], ys[k - 1]];
      const piece = (values, middle) => (Number.isFinite(values[k - 1]) ? [values[k - 1], middle, values[k]] : []);
      const mark = { x: side(k) ? xs[k] : NaN, y: ys[k], angle: side(k) === 1 ? -Math.PI / 2 : 0 };
      const style = { ...curve, marker: "inverted_triangle", alpha: opacity(curve) };
      return { ...style, ...mark, xs: piece(xs, corner[0]), ys: piece(ys, corner[1]) };
    });
  });
  const names = ["xs", "ys", "x", "y", "angle", "colour", "dash", "marker", "alpha"];
  return Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));
}

function redraw() {
  setPadding(chart.plot);
  chart.source.data = columns();
  chart.exits.data = exitColumns(chart.plot);
}

function highlight(solver) {
  highlighted = drawn.some((curve) => curve.name === solver) ? solver : null;
  if (chart) redraw();
}

function showCurves() {
  const problem = chosenProblem();
  const curves = curvesOf(problem);
  const shown = problem.ranking.filter(isShown);
  const [xLog, yLog] = [choices.xLog.checked, choices.yLog.checked];
  let [cut, lacking] = [0, 0];
  // A cost starts at 0, which is no news on a log axis.
  const showsZeroX = !sweep.costs.includes(choices.x.value);
  [drawn, highlighted] = [[], null];
  byId("dot").hidden = byId("tooltip").hidden = true;
  for (const { solver } of shown.filter((row) => curves.has(row.solver))) {
    const [x, y] = ["x", "y"].map((axis) => decode(curves.get(solver)[choices[axis].value]));
    const known = [...x.keys()].filter((k) => Number.isFinite(x[k]) && Number.isFinite(y[k]));
    const kept = new Set(known.filter((k) => (!xLog || x[k] > 0 || (showsZeroX && x[k] === 0)) && (!yLog || y[k] >= 0)));
    const masked = (values) => values.map((value, k) => (kept.has(k) ? value : NaN));
    cut += known.length - kept.size;
    lacking += known.length === 0;
    if (kept.size) drawn.push({ ...sweep.solvers[solver], ...seedsOf(curves.get(solver)), x: masked(x), y: masked(y) });
  }
  const has = (axis, test) => drawn.some((curve) => curve[axis].some(test));
  const hasExits = has("x", isOff("x")) || has("y", isOff("y"));
  if ((xLog && !has("x", (value) => value > 0)) || (yLog && !has("y", (value) => value > 0))) drawn = [];
  // A plot cannot change its scales. New data goes into the old plot, which keeps the reader's zoom.
  const key = JSON.stringify([problem.label, choices.x.value, choices.y.value, xLog, yLog]);
  if (drawn.length && chart?.key === key) {
    redraw();
  } else {
    chart?.shown.then((view) => view.remove());
    byId("plot").replaceChildren();
    chart = drawn.length ? makeChart(key) : null;
  }

  const reasons = [
    [problem.whyEmpty, problem.whyEmpty],
    [shown.length === 0, "Tick a solver in the ranking."],
    [cut || hasExits, "No value is above 0. Untick log to see them."],
    [true, "These runs have no values for these axes."],
  ];
  byId("empty").textContent = drawn.length ? "" : reasons.find(([applies]) => applies)[1];
  byId("plot-note").textContent = !drawn.length ? "" : [
    sweep.note,
    hasExits ? "A triangle on the edge marks where a curve reaches exactly 0." : "",
    cut ? `${hasExits ? "Otherwise, a" : "A"} log axis leaves out values of 0 or less.` : "",
    lacking ? `${lacking} of the solvers ${lacking === 1 ? "has" : "have"} no values for these axes.` : "",
  ].join(" ");
  byId("all-solvers").checked = shown.length === problem.ranking.length;
  byId("all-solvers").indeterminate = shown.length > 0 && shown.length < problem.ranking.length;
}

// Return the sample to show for a position in the plot: the nearer end of the nearest piece of a curve.
function sampleNear(left, top) {
  const { x_scale, y_scale, bbox } = chart.view.frame;
  let best = { distance: REACH };
  for (const curve of bbox.grow_by(MARK).contains(left, top) ? drawn : []) {
    const [x, y] = placed(curve, chart.plot);
    // Rounding must not put a point on the edge outside the plot.
    const xs = x_scale.v_compute(x).map((at, k) => (isOff("x")(curve.x[k]) ? bbox.left : at));
    const ys = y_scale.v_compute(y).map((at, k) => (isOff("y")(curve.y[k]) ? bbox.bottom : at));
    for (let k = 0; k < xs.length; k++) {
      const next = Number.isFinite(xs[k + 1]) ? k + 1 : k;
      const [dx, dy] = [xs[next] - xs[k], ys[next] - ys[k]];
      const along = Math.min(Math.max(((left - xs[k]) * dx + (top - ys[k]) * dy) / (dx * dx + dy * dy) || 0, 0), 1);
      const distance = Math.hypot(xs[k] + along * dx - left, ys[k] + along * dy - top);
      const end = along > 0.5 ? next : k;
      if (distance < best.distance && bbox.contains(xs[end], ys[end])) {
        best = { distance, curve, k: end, left: xs[end], top: ys[end] };
      }
    }
  }
  return best;
}

function valueText(name, value) {
  const digits = sweep.errors.includes(name) || name === "seconds" ? 4 : 9;
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e9);
  return isPlain ? rounded.toLocaleString("en", { maximumSignificantDigits: digits }) : rounded.toExponential();
}

function point(event) {
  const area = byId("plot").getBoundingClientRect();
  const isPointing = chart?.view && event.type !== "pointerleave";
  const { curve, k, left, top } = isPointing ? sampleNear(event.clientX - area.x, event.clientY - area.y) : {};
  byId("dot").hidden = byId("tooltip").hidden = !curve;
  if (!curve) return;
  const values = ["y", "x"].map((axis) => `${axisTitle(axis)}: ${valueText(choices[axis].value, curve[axis][k])}`);
  const lines = [curve.name, ...values, shortfall([curve.seeds[k]], curve.planned)].filter(Boolean);
  byId("tooltip").replaceChildren(...lines.map((textContent) => element("div", { textContent })));
  const inwards = (isFar) => (isFar ? "calc(-100% - 10px)" : "10px");
  const place = { left: `${left}px`, top: `${top}px` };
  const translate = `${inwards(left > area.width / 2)} ${inwards(top > area.height / 2)}`;
  Object.assign(byId("tooltip").style, place, { translate });
  Object.assign(byId("dot").style, place, { color: curve.colour });
}

// The browser keeps this state with its history, so Back and a reload find the reader's choices again.
function saveChoices() {
  const values = [...choices].map((one) => [one.name, one.type === "checkbox" ? one.checked : one.value]);
  history.replaceState({ values, ticked: [...ticked] }, "");
}

function restoreChoices(saved) {
  for (const [name, value] of saved.values) {
    if (choices[name].type === "checkbox") choices[name].checked = value;
    else if ([...choices[name].options].some((one) => one.value === value)) choices[name].value = value;
  }
  saved.ticked.forEach(([name, isTicked]) => ticked.set(name, isTicked));
  isSettled = true;
}

// Return the plot with a legend below it, which on the page is the ranking's job.
function pictureWithLegend() {
  const plot = chart.view.export("png").canvas;
  const scale = plot.width / chart.view.bbox.width;
  const canvas = element("canvas", { width: plot.width, height: plot.height + scale * (20 * drawn.length + 34) });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(plot, 0, 0);
  pen.setTransform(scale, 0, 0, scale, 0, plot.height);
  Object.assign(pen, { font: "13px sans-serif", textBaseline: "middle", fillStyle: "black", lineWidth: 2 });
  const room = plot.width / scale - 70;
  pen.fillText(chosenProblem().label, 20, 12, room + 40);
  drawn.forEach(({ name, colour, dash }, place) => {
    const top = 34 + 20 * place;
    pen.strokeStyle = colour;
    pen.setLineDash(dash);
    pen.stroke(new Path2D(`M20 ${top}H54`));
    pen.fillText(name, 62, top, room);
  });
  return canvas;
}

function loadExplorer() {
  sweep = JSON.parse(byId("explorer-data").textContent);
  byId("explorer").hidden = !sweep;
  if (!sweep) return;
  byId("explorer").classList.toggle("long-names", sweep.solvers.some(({ name }) => name.length > 30));
  const saved = isSettled ? null : history.state;
  setOptions(choices.problem, sweep.problems.map(({ label }) => [label, label]), sweep.firstProblem);
  for (const [axis, fallback] of Object.entries({ x: sweep.firstAxis, y: "residual" })) {
    setOptions(choices[axis], sweep.axes, fallback);
    if (!isSettled) chooseScale(axis);
  }
  if (saved) restoreChoices(saved);
  showRanking();
  showCurves();
  isSettled ||= drawn.length > 0;
}

byId("choices").onchange = ({ target }) => {
  isSettled = true;
  if (target === choices.x || target === choices.y) chooseScale(target.name);
  showRanking();
  showCurves();
};
byId("all-solvers").onchange = ({ target }) => {
  sweep.solvers.forEach(({ name }) => ticked.set(name, target.checked));
  showRanking();
  showCurves();
};
byId("explorer").addEventListener("change", saveChoices);
addEventListener("hashchange", () => isSettled && saveChoices());
byId("save").onclick = () => {
  if (chart?.view) element("a", { href: pictureWithLegend().toDataURL(), download: "convergence.png" }).click();
};
// In the capturing phase, because Bokeh keeps some events to itself.
byId("chart").addEventListener("pointermove", point, true);
byId("chart").addEventListener("pointerleave", point);
Bokeh.logger.set_level("warn");
loadExplorer();
