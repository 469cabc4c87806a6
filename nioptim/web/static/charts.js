// What every page's charts share: the theme, the axes, and drawing without freezing the page.
"use strict";

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads tags in labels. With a space of no width after the bracket, they stay text.
const plain = (text) => String(text).replace(/[<&]/g, "$&\u200b");
// A name in lines of at most `width` characters, broken after its words where it can be.
const wrapped = (name, width) =>
  (name.match(new RegExp(`.{1,${width}}(?:$|(?<=[_ ])(?!_))|.{1,${width}}`, "gu")) ?? []).map(plain).join("<br>");

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

function element(tag, text, parent) {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text;
  return made;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : [0, 1];
}

// A few whole labels, where Plotly's own would crowd a log axis with bare digits.
function logTicks(low, high) {
  const steps = high - low > 2 ? [1] : high - low > 0.7 ? [1, 2, 5] : null;
  if (!steps) return { dtick: `L${Number(((10 ** high - 10 ** low) / 4).toPrecision(1))}` };
  const tickvals = [];
  for (let power = Math.floor(low); power <= high; power += Math.ceil((high - low) / 5)) {
    tickvals.push(...steps.map((step) => Number(`${step}e${power}`)));
  }
  const ticktext = tickvals.map((value) => (1e-3 <= value && value < 1e5 ? String(value) : value.toExponential(0)));
  return { tickvals, ticktext };
}

function axis(title, { range, log, ticks } = {}) {
  const made = {
    title: { text: wrapped(title, 30), standoff: 6 },
    type: log ? "log" : "linear",
    gridcolor: colour("rule"),
    zeroline: false,
    automargin: true,
    tickformat: ".9~g", // Plotly's own gives all the ticks one exponent, as in 0.5e+4
    nticks: 7,
  };
  if (ticks) {
    const named = ticks.length <= 12 ? { tickvals: [...ticks.keys()], ticktext: ticks.map(plain), ticklabeloverflow: "allow" } : {};
    return { ...made, ...named, range: [-0.5, ticks.length - 0.5] };
  }
  if (range) {
    const [low, high] = log ? range.map(Math.log10) : range;
    const margin = (high - low) / 25 || Math.abs(low) / 10 || 1;
    made.range = [low - margin, high + margin];
    if (log) Object.assign(made, logTicks(low - margin, high + margin));
  }
  return made;
}

const legend = { showlegend: true, legend: { orientation: "h", y: 1, yanchor: "bottom" } };

function plot(node, traces, layout) {
  const theme = {
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("faint"), family: "system-ui, sans-serif", size: 12 },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    showlegend: false,
    // On a phone, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    uirevision: "kept",
  };
  return Plotly.react(node, traces, { ...theme, ...layout }, { responsive: true, displayModeBar: false });
}

const charts = new Map(); // each node's drawing function
const stale = new Set();
let drawing = false;

function dropCharts(nodes) {
  for (const node of nodes) {
    if (node.data) Plotly.purge(node);
    charts.delete(node);
  }
}

function isInSight(node) {
  const { top, bottom } = node.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

// Plotly takes a second or two to start, so the text and the table are shown first.
const plotlyReady = new Promise((resolve) => {
  addEventListener("DOMContentLoaded", async () => {
    await pause(50);
    const [script, text] = [document.createElement("script"), byId("plotly").text];
    document.head.append(Object.assign(script, text ? { text } : { src: "plotly.js", onload: resolve }));
    if (text) resolve();
  });
});

// Those in sight come first. One out of sight is drawn once, and then waits until it is seen.
async function redraw(nodes = charts.keys()) {
  for (const node of nodes) stale.add(node);
  if (drawing) return;
  drawing = true;
  try {
    await plotlyReady;
    for (;;) {
      const waiting = [...stale].filter((node) => charts.has(node));
      const node = waiting.find(isInSight) ?? waiting.find((each) => !each.data);
      if (!node) break;
      stale.delete(node);
      await charts.get(node)(node);
      await pause(50); // for the browser to paint it
    }
  } finally {
    drawing = false;
  }
}

addEventListener("scroll", () => redraw([]), { passive: true });
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw());

async function request(path, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const address = new URL(path, location);
  address.searchParams.set("token", new URL(location).searchParams.get("token"));
  const answer = await fetch(address, options).catch(() => {
    throw new Error("The command that serves this page has stopped.");
  });
  if (answer.status === 403) throw new Error(await answer.text());
  const data = await answer.json();
  if (!answer.ok) throw new Error(data.error);
  return data;
}
