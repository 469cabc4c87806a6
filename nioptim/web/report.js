// Pages and sorts the trials. Cells are set as text, never as markup.
const { header, rows } = JSON.parse(document.getElementById("data").textContent);
const table = document.getElementById("trials");
const PAGE = 50;
let page = 0;
let sortedBy = null;

function draw() {
  const last = Math.max(0, Math.ceil(rows.length / PAGE) - 1);
  page = Math.min(Math.max(page, 0), last);
  table.replaceChildren();
  const top = table.insertRow();
  header.forEach((name, column) => {
    const cell = top.appendChild(document.createElement("th"));
    cell.textContent = name;
    cell.onclick = () => sort(column);
  });
  for (const row of rows.slice(page * PAGE, (page + 1) * PAGE)) {
    const line = table.insertRow();
    for (const value of row) line.insertCell().textContent = value ?? "";
  }
  document.getElementById("page").textContent = `page ${page + 1} of ${last + 1}`;
}

function sort(column) {
  const sign = sortedBy === column ? -1 : 1;
  sortedBy = sign > 0 ? column : null;
  rows.sort(({ [column]: a }, { [column]: b }) =>
    (a === null) - (b === null) || sign * ((a > b) - (a < b)));
  page = 0;
  draw();
}

document.getElementById("back").onclick = () => { page -= 1; draw(); };
document.getElementById("next").onclick = () => { page += 1; draw(); };
draw();
