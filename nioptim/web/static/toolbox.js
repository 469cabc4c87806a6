// The toolbox's form, and the charts of the run that it starts.
"use strict";

const COLOURS = ["#2f7ed8", "#e8730c", "#2ca05a", "#d6409f", "#8d6be0", "#b59a00", "#17a5b5", "#e0483e"];
const problems = new Map(JSON.parse(byId("state").textContent).map((problem) => [problem.name, problem]));
problems.set("formula", { dimension: 10, scalable: true, bounds: [-5.12, 5.12], movable: true });
const fields = byId("form").elements;
let run = null;

function suitForm() {
  const { dimension, scalable, bounds, movable } = problems.get(fields.problem.value);
  if (!scalable || fields.dimension.disabled) fields.dimension.value = dimension;
  fields.dimension.disabled = !scalable;
  [fields.low.value, fields.high.value] = bounds ?? ["", ""];
  fields.low.disabled = fields.high.disabled = !bounds;
  fields.moved.disabled = !movable;
  fields.moved.checked &&= movable;
  byId("typed").hidden = fields.problem.value !== "formula";
}

function readForm() {
  const numbers = ["dimension", "agents", "iterations", "seed"].map((name) => [name, Number(fields[name].value)]);
  return {
    ...Object.fromEntries(numbers),
    problem: fields.problem.value,
    formula: fields.formula.value,
    bounds: fields.low.disabled ? null : [Number(fields.low.value), Number(fields.high.value)],
    algorithms: new FormData(byId("form")).getAll("algorithms"),
    moved: fields.moved.checked,
    unbiased: fields.unbiased.checked,
  };
}

function drawConvergence(node) {
  const values = run.series.flatMap(({ best }) => best).filter((value) => value !== null);
  const [low, high] = extent(values.filter((value) => value !== 0));
  const log = low > 0 && high > 1000 * low;
  // One run that heads for 1e-300 must not flatten the others.
  const floor = log ? Math.max(low, high * 1e-24) : -Infinity;
  const traces = run.series.map(({ used, best }, index) => ({
    x: used,
    y: best.map((value) => (value === null ? null : Math.max(value, floor))),
    text: best.map((value) => value?.toPrecision(6)),
    hoverinfo: "text+name",
    name: run.names[index],
    mode: "lines",
    line: { color: COLOURS[index] },
  }));
  const yaxis = axis("best value", log ? { log, range: [floor, high] } : {});
  return plot(node, traces, { ...legend, xaxis: axis("evaluations"), yaxis, uirevision: run.number });
}

function drawHistory(node) {
  const [across, up] = run.axes;
  const traces = run.series.map(({ points }, index) => ({
    x: points.map((point) => point[0]),
    y: points.map((point, order) => (up ? point[1] : order)),
    name: run.names[index],
    mode: "markers",
    hoverinfo: "skip",
    marker: { color: COLOURS[index], size: 4, opacity: 0.55 },
  }));
  if (run.optimum && up) {
    const marker = { symbol: "circle-open", size: 18, color: colour("ink"), line: { width: 2 } };
    traces.push({ x: [run.optimum[0]], y: [run.optimum[1]], name: "optimum", mode: "markers", marker });
  }
  const yaxis = up ? axis(up.name, up) : axis("points drawn");
  return plot(node, traces, { ...legend, xaxis: axis(across.name, across), yaxis, uirevision: run.number });
}

function takeIn({ index, used, best, points, result, error }) {
  if (error) throw new Error(error);
  if (result) {
    const line = byId("results").insertRow();
    for (const text of [run.names[index], result.value, result.used.toLocaleString("en"), result.x]) element("td", text, line);
    return;
  }
  const series = run.series[index];
  series.used.push(used);
  series.best.push(best);
  series.points.push(...points);
  byId("status").textContent = `Running ${run.names[index]}...`;
}

async function start() {
  run = await request("start", readForm());
  run.series = run.names.map(() => ({ used: [], best: [], points: [] }));
  byId("code").textContent = run.code;
  byId("results").replaceChildren();
  const top = byId("results").insertRow();
  for (const name of ["algorithm", "best value", "evaluations", "best point"]) element("th", name, top);
  byId("outcome").hidden = false;
  charts.set(byId("convergence"), drawConvergence).set(byId("history"), drawHistory);
  for (let since = 0, done = false; !done; ) {
    await pause(150);
    const news = await request(`events?number=${run.number}&since=${since}`);
    news.events.forEach(takeIn);
    [since, done] = [since + news.events.length, news.done];
    await redraw();
  }
  byId("status").textContent = run.stopped ? "Stopped. The Python below runs it to the end." : "Finished.";
}

byId("form").onsubmit = async (event) => {
  event.preventDefault();
  [byId("start").disabled, byId("stop").disabled] = [true, false];
  byId("stop").focus();
  byId("trouble").textContent = "";
  await start().catch((error) => {
    [byId("trouble").textContent, byId("status").textContent] = [error.message, ""];
  });
  const hadFocus = document.activeElement === byId("stop");
  [byId("start").disabled, byId("stop").disabled] = [false, true];
  if (hadFocus) byId("start").focus({ preventScroll: true });
};
byId("stop").onclick = () => {
  if (run) run.stopped = true;
  request("stop", {});
};
fields.problem.onchange = suitForm;
suitForm();
