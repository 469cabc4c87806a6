// The trials as columns, and their table. Cells are set as text, never as markup.
"use strict";

const PAGE = 20;
const trials = { about: null, columns: [], count: 0, total: 0, filters: new Map(), sort: null, page: 0, listed: [] };

function unpack({ data, labels }) {
  const bytes = Uint8Array.fromBase64?.(data) ?? Uint8Array.from(atob(data), (char) => char.charCodeAt(0));
  const numbers = new Float64Array(bytes.buffer);
  return labels ? Array.from(numbers, (index) => labels[index]) : numbers;
}

function joined(old, added) {
  if (!old?.length) return added;
  if (Array.isArray(old)) return old.concat(added);
  const both = new Float64Array(old.length + added.length);
  both.set(old);
  both.set(added, old.length);
  return both;
}

function addRows(packed, left = []) {
  trials.columns = packed.map((column, place) => joined(trials.columns[place], unpack(column)));
  const [ids, front, gone] = [column("id"), column("front"), new Set(left)];
  trials.count = ids.length;
  if (gone.size) ids.forEach((id, row) => gone.has(id) && (front[row] = 0));
}

const column = (role) => trials.columns[trials.about[role]];
const everyRow = () => Array.from({ length: trials.count }, (_, row) => row);

// The rows that have a value, and belong to the question as it stands.
function counted() {
  const [status, outside, violation] = [column("status"), column("outside"), column("violation")];
  return everyRow().filter((row) => status[row] !== "retracted" && !outside?.[row] && violation[row] >= 0);
}

function bestFirst(rows) {
  const [{ column: place, sign }] = trials.about.objectives;
  const [values, violation, front] = [trials.columns[place], column("violation"), column("front")];
  // With noise, the best design's trials lead, though a luckier draw may lie elsewhere.
  const [ids, leaders] = [column("id"), new Set(front ? [] : progress.leaders)];
  const lead = (a, b) => leaders.has(ids[b]) - leaders.has(ids[a]);
  return rows.sort(
    (a, b) => lead(a, b) || (front ? front[b] - front[a] : 0) || violation[a] - violation[b] || sign * (values[a] - values[b]),
  );
}

// A choice is filtered and drawn by its place among its labels.
function numbers(place) {
  const labels = trials.about.variables.find((variable) => variable.column === place)?.labels;
  if (!labels) return trials.columns[place];
  const places = new Map(labels.map((label, index) => [label, index]));
  return trials.columns[place].map((label) => places.get(label) ?? NaN);
}

function listTrials() {
  let rows = everyRow();
  if (trials.sort) {
    const [values, sign] = [trials.columns[trials.sort.place], trials.sort.sign];
    const isBlank = (row) => values[row] !== values[row] || values[row] === "";
    rows.sort((a, b) => isBlank(a) - isBlank(b) || sign * ((values[a] > values[b]) - (values[a] < values[b])));
  } else {
    const [good, isGood] = [bestFirst(counted()), new Uint8Array(trials.count)];
    for (const row of good) isGood[row] = 1;
    rows = good.concat(rows.filter((row) => !isGood[row]));
  }
  for (const [place, ranges] of trials.filters) {
    const values = numbers(place);
    // An end that is NaN stands for the absent values, which lie below all others.
    const isWithin = (value, [low, high]) => (Number.isNaN(value) ? Number.isNaN(low) : !(value < low) && value <= high);
    rows = rows.filter((row) => ranges.some((range) => isWithin(values[row], range)));
  }
  trials.listed = rows;
  showPage();
}

function cellText(place, row) {
  const value = trials.columns[place][row];
  if (place === trials.about.front || place === trials.about.outside) return value ? "yes" : "";
  if (typeof value === "string" || Number.isSafeInteger(value)) return value;
  return Number.isNaN(value) ? "" : Number(value.toPrecision(7));
}

function showPage(turn = 0) {
  const { listed, filters, about, count, total } = trials;
  const last = Math.max(0, Math.ceil(listed.length / PAGE) - 1);
  trials.page = Math.min(Math.max(trials.page + turn, 0), last);
  const body = byId("trials").tBodies[0];
  body.replaceChildren();
  for (const row of listed.slice(trials.page * PAGE, (trials.page + 1) * PAGE)) {
    const line = body.insertRow();
    about.header.forEach((_, place) => element("td", cellText(place, row), line));
  }
  const format = (number) => number.toLocaleString("en");
  const by = filters.size ? `, filtered by ${[...filters.keys()].map((place) => about.header[place]).join(", ")}` : "";
  const some = count < total ? ` These are the best and a sample of ${format(total)}.` : "";
  byId("page").textContent =
    `Page ${format(trials.page + 1)} of ${format(last + 1)}: ${format(listed.length)} of ${format(count)} trials` +
    `${trials.sort ? "" : ", best first"}${by}.${some}`;
}

function startTable(about) {
  const isSame = JSON.stringify(about.header) === JSON.stringify(trials.about?.header);
  Object.assign(trials, { about, columns: [], count: 0 });
  if (isSame) return;
  Object.assign(trials, { filters: new Map(), sort: null, page: 0 });
  const table = byId("trials");
  table.replaceChildren();
  const top = table.createTHead().insertRow();
  table.createTBody();
  about.header.forEach((name, place) => {
    const cell = element("th", "", top);
    element("button", name, cell).onclick = () => {
      const sign = trials.sort?.place === place ? -trials.sort.sign : 1;
      for (const other of top.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      Object.assign(trials, { sort: { place, sign }, page: 0 });
      listTrials();
    };
  });
}

function offerFilters() {
  const select = byId("filter").elements.column;
  const chosen = select.value || trials.about.objectives[0].column;
  select.replaceChildren();
  trials.about.header.forEach((name, place) => {
    if (!Array.isArray(trials.columns[place])) select.add(new Option(name, place));
  });
  select.value = chosen;
}

function setFilter(place, ranges) {
  if (ranges?.length) trials.filters.set(place, ranges);
  else trials.filters.delete(place);
  trials.page = 0;
  listTrials();
}

byId("back").onclick = () => showPage(-1);
byId("next").onclick = () => showPage(1);
byId("filter").onsubmit = (event) => {
  event.preventDefault();
  const { column: chosen, low, high } = event.target.elements;
  const range = [low.value ? Number(low.value) : -Infinity, high.value ? Number(high.value) : Infinity];
  setFilter(Number(chosen.value), low.value || high.value ? [range] : null);
  redraw([byId("parallel")]);
};
byId("filter").onreset = () => {
  trials.filters.clear();
  setFilter(null, null);
  redraw([byId("parallel")]);
};
