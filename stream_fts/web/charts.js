// Tables and charts shared by the dashboard and the report. Outside text only ever goes into textContent.
"use strict";

const $ = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const orDash = (format) => (value) => (value == null ? "–" : format(value));
const show = {
  text: (value) => value,
  count: orDash((value) => Math.round(value).toLocaleString("en")),
  price: orDash((value) => String(Number(value.toPrecision(7)))),
  error: orDash((value) => (value >= 1e4 ? value.toFixed(0) : value.toPrecision(4))),
  share: orDash((value) => `${(100 * value).toFixed(1)}%`),
  skill: orDash((value) => `${value > 0 ? "+" : ""}${(100 * value).toFixed(2)}%`),
  chance: orDash((value) => (value < 0.001 ? "<0.001" : value.toFixed(3))),
};

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Rows are updated in place, so that scrolling, focus and a click survive a refresh. */
function fillTable(table, columns, rows, decorate = () => {}) {
  if (!table.tHead) {
    const head = table.createTHead().insertRow();
    for (const [title] of columns) head.appendChild(document.createElement("th")).textContent = title;
    table.createTBody();
  }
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
  row.tabIndex = 0;
  row.setAttribute("aria-selected", chosen);
  row.onclick = choose;
  row.onkeydown = (event) => event.key === "Enter" && choose();
}

function plot(id, traces, { x = {}, y = {}, ...rest } = {}) {
  const axis = { gridcolor: colour("line"), zerolinecolor: colour("muted"), automargin: true, fixedrange: true };
  const layout = {
    margin: { l: 10, r: 10, t: 6, b: 10 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("muted"), family: "system-ui, sans-serif", size: 11 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...axis, zeroline: false, ...x },
    yaxis: { ...axis, ...y },
    ...rest,
  };
  Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true });
}

const line = (name, x, y, tone, style = {}) => ({
  name, x, y, mode: "lines", line: { color: colour(tone), width: 1.6, ...style },
});
const TICK_AXIS = { title: { text: "tick" }, tickformat: ",d" };
const PRICE_AXIS = { tickformat: "~r", zeroline: false };

/** Each forecast is drawn at the tick that it is about, one to the right of where it was made. */
function drawForecast(recent) {
  const next = recent.seq.map((seq) => seq + 1);
  plot("forecast", [
    { ...line("lower", next, recent.lower, "band", { width: 0, shape: "hvh" }), showlegend: false },
    { ...line("interval", next, recent.upper, "band", { width: 0, shape: "hvh" }), fill: "tonexty", fillcolor: colour("band") },
    line("price", recent.seq, recent.price, "text", { shape: "hvh", width: 1.1 }),
    line("forecast", next, recent.forecast, "accent"),
  ], { x: TICK_AXIS, y: PRICE_AXIS });
}

function drawSkill({ skill, repartitions }) {
  const heights = repartitions.map((seq) => skill.skill[Math.max(0, skill.seq.findIndex((at) => at >= seq))] ?? 0);
  const marker = { color: colour("mark"), size: 9, symbol: "diamond" };
  plot("skill", [
    line("skill", skill.seq, skill.skill, "good"),
    { name: "new fuzzy sets adopted", x: repartitions, y: heights, mode: "markers", marker },
  ], { x: TICK_AXIS, y: { tickformat: ".1%", rangemode: "tozero" }, showlegend: true });
}

function drawModel({ sets, rules, steps }) {
  const margin = sets.length ? (sets.at(-1).peak - sets[0].peak) / 8 : 0;
  const traces = sets.map((set, index) => {
    const [first, last] = [index === 0, index === sets.length - 1];
    const tone = `hsl(${Math.round((215 * index) / Math.max(1, sets.length - 1))} 62% 50%)`;
    return {
      name: set.name, mode: "lines", line: { color: tone, width: 2 },
      x: [set.low - first * margin, set.peak, set.high + last * margin], y: [+first, 1, +last],
    };
  });
  plot("sets", traces, { y: { title: { text: "membership" }, range: [0, 1.05] }, showlegend: sets.length <= 14 });
  fillTable($("rules"), [["if", "when", show.text], ["then", "then", show.text], ["cases", "count", show.count]], rules);
  $("steps")?.replaceChildren(...steps.map((step) => Object.assign(document.createElement("li"), { textContent: step })));
}
