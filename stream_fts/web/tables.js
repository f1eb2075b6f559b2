// The tables shared by the dashboard and the report. Outside text only ever goes into textContent.
"use strict";

const $ = (id) => document.getElementById(id);
const orDash = (format) => (value) => (value == null ? "–" : format(value));
const show = {
  text: (value) => value,
  count: orDash((value) => Math.round(value).toLocaleString("en")),
  price: orDash((value) => String(Number(value.toPrecision(7)))),
  error: orDash((value) => (value >= 1e4 ? value.toFixed(0) : value.toPrecision(4))),
  share: orDash((value) => `${(100 * value).toFixed(1)}%`),
  skill: orDash((value) => `${value > 0 ? "+" : ""}${(100 * value).toFixed(2)}%`),
  chance: orDash((value) => (value < 0.001 ? "<0.001" : value.toFixed(3))),
  time: orDash((value) => new Date(value).toISOString().slice(0, 19).replace("T", " ")),
  age: orDash((seconds) => {
    const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
    return `${Math.floor(seconds / size)} ${unit}`;
  }),
};

const counted = (count, noun) => `${show.count(count)} ${noun}${count === 1 ? "" : "s"}`;

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** A click on a heading sorts by it, and another reverses that. What has no value stays last. */
function addHead(table, columns) {
  const head = table.createTHead().insertRow();
  for (const [title, key, format] of columns) {
    const cell = head.appendChild(document.createElement("th"));
    const button = Object.assign(cell.appendChild(document.createElement("button")), { textContent: title });
    button.onclick = () => {
      const sign = table.order?.key === key ? -table.order.sign : format === show.text ? 1 : -1;
      table.order = { key, sign };
      for (const other of head.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      table.refill();
    };
  }
  table.createTBody();
}

function sorted(rows, { key, sign }) {
  return [...rows].sort(({ [key]: a }, { [key]: b }) => (a == null) - (b == null) || sign * ((a > b) - (a < b)));
}

/** Rows are updated in place, so that scrolling, focus and a click survive a refresh. */
function fillTable(table, columns, all, decorate = () => {}, most = Infinity) {
  if (!table.tHead) addHead(table, columns);
  table.refill = () => fillTable(table, columns, all, decorate, most);
  const rows = (table.order ? sorted(all, table.order) : all).slice(0, most);
  const body = table.tBodies[0];
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((data, index) => {
    const row = body.rows[index] ?? body.insertRow();
    columns.forEach(([, key, format], column) => {
      const cell = row.cells[column] ?? row.insertCell();
      setText(cell, format(data[key]));
      if (format === show.skill) cell.className = data[key] > 0 ? "good" : data[key] < 0 ? "bad" : "";
    });
    decorate(row, data);
  });
}

function makeChoosable(row, chosen, choose) {
  choose ? (row.tabIndex = 0) : row.removeAttribute("tabindex");
  row.setAttribute("aria-selected", chosen);
  row.onclick = choose;
  row.onkeydown = (event) => event.key === "Enter" && choose?.();
}

/** The chosen symbol lives in the address, so that a link keeps it. */
const linked = () => new URLSearchParams(location.hash.slice(1)).get("symbol");
const link = (symbol) => { location.hash = new URLSearchParams({ symbol }); };
