// A run's charts and, on its live page, the updates.
"use strict";

const MOST_DOTS = 2500;
const MOST_LINES = 2000;
const MOST_AXES = 16;
const MOST_SLICES = 60;
const POLL_MS = 1500;
const ABSENT_GAP = 0.15; // of an axis's range, by which its mark for absent values lies below it
let progress = null;
let usable = []; // the rows that the charts show, best first

const nameOf = (place) => trials.about.titles[place];
const pick = (values, rows) => rows.map((row) => values[row]);
const isSeveral = () => trials.about.objectives.length > 1;
const onFront = () => usable.filter((row) => column("front")[row]);
const bestRows = () => usable.filter((row) => column("id")[row] === progress.best);
const aimOf = ({ column: place, direction }) => `${nameOf(place)} (${direction})`;

// The first rows, which are the best, and then an even sample.
function thinned(rows, most) {
  const [best, step] = [Math.floor(most / 10), Math.ceil(rows.length / most)];
  return rows.filter((_, index) => index < best || index % step === 0);
}

function dots(x, y, rows, marker) {
  return {
    x: pick(x, rows),
    y: pick(y, rows),
    customdata: pick(column("id"), rows),
    mode: "markers",
    marker,
    hovertemplate: "trial %{customdata}: %{x:.6~g}, %{y:.6~g}<extra></extra>",
  };
}

const star = () => ({ color: colour("best"), size: 14, symbol: "star", line: { color: colour("paper"), width: 1 } });

function scatter(x, y, most) {
  const [violation, rows] = [column("violation"), thinned(usable, most)];
  return [
    dots(x, y, rows.filter((row) => violation[row] > 0), { color: colour("poor"), size: 5 }),
    dots(x, y, rows.filter((row) => !violation[row]), { color: colour("good"), size: 5, opacity: 0.7 }),
    dots(x, y, bestRows(), star()),
  ];
}

function drawConvergence(node) {
  const [ids, values] = progress.steps;
  const [first, last] = [progress.first, extent(column("id"))[1]];
  const line = { x: [...ids, last], y: [...values, values.at(-1)], mode: "lines", line: { color: colour("best"), shape: "hv" } };
  const place = trials.about.objectives[0].column;
  const shapes = progress.revisions.filter((x) => x > first).map((x) => ({
    type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line: { color: colour("faint"), width: 1, dash: "dot" },
  }));
  byId("legend").textContent =
    (isSeveral()
      ? "The volume that the front dominates, within a reference just beyond today's front."
      : "Blue trials are feasible and grey ones are not. Values far from the rest are off the scale.") +
    (shapes.length ? " A dotted line is a revision." : "");
  const traces = isSeveral() ? [line] : [line, ...scatter(column("id"), trials.columns[place], MOST_DOTS)];
  const yaxis = isSeveral() ? axis(progress.name) : axis(nameOf(place), progress.scale ?? {});
  return plot(node, traces, { xaxis: axis("trial", { range: [first, last] }), yaxis, shapes });
}

function drawFront(node) {
  const [aims, front] = [trials.about.objectives, thinned(onFront(), MOST_DOTS)];
  if (aims.length > 3) return drawLines(node, aims.map((aim) => aim.column), front, bestRows());
  const [x, y, z] = aims.map((aim) => trials.columns[aim.column]);
  const others = usable.filter((row) => !column("front")[row] && !column("violation")[row]);
  const marker = z
    ? { color: pick(z, front), colorscale: "Viridis", colorbar: { title: { text: wrapped(aimOf(aims[2]), 40), side: "right" }, thickness: 12 } }
    : { color: colour("good") };
  const traces = [
    dots(x, y, thinned(others, MOST_DOTS / 2), { color: colour("poor"), size: 4 }),
    dots(x, y, front, { size: 7, ...marker }),
    dots(x, y, bestRows(), star()),
  ];
  const [xaxis, yaxis] = [x, y].map((values, k) => axis(aimOf(aims[k]), front.length > 1 ? { range: extent(pick(values, front)) } : {}));
  return plot(node, traces, { xaxis, yaxis });
}

const fiveTicks = ([low, high]) => [0, 1, 2, 3, 4].map((k) => low + (k * (high - low)) / 4);

// Plotly gives an axis either its own ticks or ours, so with the mark for absent values come all the others.
function withAbsent({ range, tickvals, ticktext }, values, absent) {
  const areWhole = !values.some((value) => value % 1);
  tickvals ??= [...new Set(fiveTicks(range).map((value) => (areWhole ? Math.round(value) : value)))];
  ticktext ??= tickvals.map((value) => String(areWhole ? value : Number(value.toPrecision(4))));
  return { range: [absent, range[1]], tickvals: [absent, ...tickvals], ticktext: ["absent", ...ticktext] };
}

// A variable's axis spans its range. An output's leaves out the wildest values.
function dimension(place, rows) {
  const variable = trials.about.variables.find((each) => each.column === place);
  const warp = variable?.log ? Math.log10 : (value) => value;
  const values = pick(numbers(place), rows).map(warp);
  const made = { label: wrapped(nameOf(place), 13), place, unwarp: variable?.log ? (value) => 10 ** value : warp };
  if (variable?.labels) {
    const { range, tickvals, ticktext } = axis("", variable);
    Object.assign(made, { range, tickvals, ticktext });
  } else if (variable?.range) {
    made.range = variable.range.map(warp);
    if (variable.log) {
      made.tickvals = fiveTicks(made.range);
      made.ticktext = made.tickvals.map((value) => String(Number((10 ** value).toPrecision(2))));
    }
  } else {
    const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
    const [low, high] = [0.1, 0.9].map((share) => sorted[Math.floor(share * sorted.length)]);
    const fence = 3 * (high - low) || Infinity;
    made.range = extent([...sorted.filter((v) => low - fence <= v && v <= high + fence), values.at(-1)]);
  }
  const [low, high] = made.range;
  const absent = low - ABSENT_GAP * (high - low || 1);
  if (values.some(Number.isNaN)) Object.assign(made, withAbsent(made, values, absent));
  const onAxis = (value) => (Number.isNaN(value) ? absent : Math.min(Math.max(value, low), high));
  const brushed = trials.filters.get(place)?.map(([from, to]) =>
    Number.isNaN(to) ? [absent, (absent + low) / 2] : [from, to].map((end) => onAxis(variable?.log && end < 0 ? low : warp(end))),
  );
  return { ...made, low, values: values.map(onAxis), tickformat: ".4~g", constraintrange: brushed };
}

async function drawLines(node, places, bestFirstRows, marked) {
  const isMarked = new Set(marked);
  const rows = thinned([...marked, ...bestFirstRows.filter((row) => !isMarked.has(row))], MOST_LINES).reverse();
  node.style.minWidth = `${places.length * 80 + 65}px`;
  node.hidden = !rows.length;
  const dimensions = places.map((place) => dimension(place, rows));
  const colorscale = [[0, colour("poor")], [0.9, colour("good")], [1, colour("best")]];
  const color = rows.map((row, index) => (isMarked.has(row) ? 1 : (0.9 * index) / rows.length));
  const font = { color: colour("ink"), size: 11 };
  const trace = {
    type: "parcoords",
    dimensions,
    line: { color, colorscale, cmin: 0, cmax: 1 },
    unselected: { line: { color: colour("poor"), opacity: 0.1 } },
    labelside: "bottom", // since a name's lines run downwards
    labelfont: font,
    tickfont: { ...font, shadow: `0 0 3px ${colour("paper")}` },
    rangefont: { color: "rgba(0,0,0,0)", size: 1 },
  };
  const isNew = !node.data;
  const lines = Math.max(...dimensions.map(({ label }) => label.split("<br>").length));
  const margin = { l: 90, r: 55, t: 20, b: 25 + 15 * lines };
  await plot(node, rows.length ? [trace] : [], { margin, uirevision: null });
  node.dimensions = dimensions;
  if (isNew) node.on("plotly_restyle", ([change]) => brush(node, change));
}

function brush(node, change) {
  for (const key of Object.keys(change)) {
    const index = key.match(/^dimensions\[(\d+)\]\.constraintrange$/)?.[1];
    if (index === undefined) continue;
    const { place, unwarp, range, low } = node.dimensions[index];
    const ends = [node.data[0].dimensions[index].constraintrange ?? []].flat(3);
    // What lies beyond an axis is drawn at its end, so a brush that reaches the end takes it in.
    // One that comes nearer the mark for absent values than the range takes those in, and has NaN at that end.
    const open = ends.map((end, k) => {
      if (range[0] < low && end < (range[0] + low) / 2) return NaN;
      return k % 2 ? (end >= range[1] ? Infinity : unwarp(end)) : end <= low ? -Infinity : unwarp(end);
    });
    setFilter(place, open.flatMap((end, k) => (k % 2 ? [] : [[end, open[k + 1]]])));
  }
}

function drawParallel(node) {
  const { objectives, limited, variables } = trials.about;
  const outputs = [...objectives.map((aim) => aim.column), ...limited.slice(0, 4)];
  const varying = variables.filter(({ range }) => !range || range[0] < range[1]).map((each) => each.column);
  const best = isSeveral() ? onFront() : usable.slice(0, Math.ceil(usable.length / 50));
  return drawLines(node, [...varying.slice(0, Math.max(MOST_AXES - outputs.length, 6)), ...outputs], usable, best);
}

function startCharts({ objectives, variables }) {
  dropCharts([...charts.keys()].filter((node) => !byId("fit").contains(node)));
  charts.set(byId("convergence"), drawConvergence);
  if (isSeveral()) charts.set(byId("front"), drawFront);
  charts.set(byId("parallel"), drawParallel);
  byId("front-section").hidden = !isSeveral();
  byId("slices-section").hidden = !variables.length;
  byId("slices").replaceChildren();
  const place = objectives[0].column;
  for (const variable of variables.slice(0, MOST_SLICES)) {
    const node = element("div", "", byId("slices"));
    Object.assign(node, { className: "chart", role: "img", ariaLabel: `${nameOf(place)} against ${nameOf(variable.column)}` });
    charts.set(node, () =>
      plot(node, scatter(numbers(variable.column), trials.columns[place], MOST_DOTS / 4), {
        xaxis: { ...axis(nameOf(variable.column), variable), nticks: 5 },
        yaxis: { ...axis(nameOf(place), progress.scale ?? {}), nticks: 5 },
      }),
    );
  }
}

// What the reader has opened, or is on with the keyboard, stays so.
function replacePart(name, html) {
  const node = document.querySelector(`[data-part="${name}"]`);
  const before = new Map([...node.querySelectorAll("details")].map((old) => [old.dataset.keep, [old.open, old.contains(document.activeElement)]]));
  node.innerHTML = html; // from the server's templates, which escape all text
  for (const details of node.querySelectorAll("details")) {
    const [open, hadFocus] = before.get(details.dataset.keep) ?? [details.open];
    details.open = open;
    if (hadFocus) details.querySelector("summary").focus({ preventScroll: true });
  }
}

function takeIn(news) {
  for (const [name, html] of Object.entries(news.parts ?? {})) replacePart(name, html);
  progress = news.progress ?? progress;
  trials.total = news.total;
  if (news.columns) startTable(news.columns);
  if (news.rows) {
    addRows(news.rows, news.left);
    listTrials();
  }
  if (news.rows || news.progress) {
    const [ids, outliers] = [column("id"), new Set(progress.outliers)];
    usable = bestFirst(counted().filter((row) => !outliers.has(ids[row])));
  }
  if (news.columns) {
    offerFilters();
    startCharts(news.columns);
  }
  if (news.fit) showFit(news.fit);
  byId("fit-section").hidden = !byId("fit-section").querySelector(".chart, table");
  if (news.rows || news.progress || news.fit) redraw();
}

async function follow(cursor) {
  for (;;) {
    await pause(POLL_MS);
    if (document.hidden) continue;
    try {
      const news = await request(`update?${new URLSearchParams(cursor)}`);
      takeIn(news);
      cursor = news.cursor;
      byId("trouble").textContent = "";
    } catch (error) {
      byId("trouble").textContent = `This page is out of date. ${error.message}`;
    }
  }
}

{
  const state = JSON.parse(byId("state").textContent);
  takeIn(state);
  if (state.cursor) follow(state.cursor);
}
