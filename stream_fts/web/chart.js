// The charts. The large one has a symbol's trades, bands and marks, and below them its accuracy, on one axis of time.
// That axis counts only open hours. Each zoom draws it again from all the data, in about as many points as it has pixels.
"use strict";

const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const MOST_POINTS = 1500, MOST_STEPS = 48, SHORTEST_FOLD = 10 * MINUTE;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const line = (name, x, y, shade, style = {}) => ({ name, x, y, mode: "lines", line: { color: colour(shade), width: 1.4, ...style } });
const percent = (share) => (share == null ? null : 100 * share);

/** `axes` and `rest` are parts of plotly's layout. */
function plot(id, traces, axes, rest = {}) {
  const axis = { gridcolor: colour("line"), zeroline: false, automargin: true, fixedrange: true, exponentformat: "none" };
  const layout = {
    margin: { l: 10, r: 10, t: 6, b: 10 }, paper_bgcolor: "transparent", plot_bgcolor: "transparent", dragmode: false,
    font: { color: colour("muted"), family: "system-ui, sans-serif", size: 11 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, width: $(id).clientWidth, height: $(id).clientHeight, ...rest,
  };
  for (const [name, own] of Object.entries(axes)) layout[name] = { ...axis, ...own };
  Plotly.react(id, traces, layout, { displayModeBar: false, doubleClick: false, showTips: false });
}

/** How many of the sorted values are below this one. */
function countBelow(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    values[middle] < value ? (low = middle + 1) : (high = middle);
  }
  return low;
}

const runningSum = (steps, sum = 0) => steps.map((step) => (sum += step));

/** Trades that share a whole second are drawn side by side within it. */
function spread(times) {
  const result = [];
  for (let start = 0, end = 0; start < times.length; start = end) {
    while (times[end] === times[start]) end++;
    const room = Math.min(times[start] % SECOND ? 1 : SECOND, Math.max(0, (times[end] ?? Infinity) - times[start]));
    for (let index = start; index < end; index++) result.push(times[start] + (room * (index - start)) / (end - start));
  }
  return result;
}

/**
 * Time without the closed hours: those between sessions, and every session of a kind that the symbol never trades in.
 * A trade outside the hours keeps a little room around it. A symbol that trades on after a close, and only into the first
 * tenth of the next session, is in overtime there: TAIFEX's currencies are, until 16:15.
 */
function openTime(sessions, times) {
  const within = (from, to) => times.slice(countBelow(times, from), countBelow(times, to));
  const trades = (from, to) => countBelow(times, from) < countBelow(times, to);
  const runsOn = sessions.some(([from], at) => at && trades(sessions[at - 1][1] + SHORTEST_FOLD, from - 3 * SHORTEST_FOLD));
  const early = ([from, to]) => from + (runsOn * (to - from)) / 10;
  const kinds = new Set(sessions.filter((own) => trades(early(own), own[1])).map(([, , kind]) => kind));
  const open = sessions.flatMap(([from, to, kind], at) => {
    const next = sessions[at + 1], overtime = runsOn && next && !kinds.has(next[2]) ? within(to, early(next)) : [];
    return kinds.has(kind) ? [[from, overtime.at(-1) ?? to]] : [];
  });
  const edges = [times[0], ...open.flatMap(([from, to]) => [from, to]), Math.max(times.at(-1), sessions.at(-1)?.[1] ?? 0) + 10 * DAY];
  const folds = [];
  for (let index = 0; index < edges.length; index += 2) {
    const points = [edges[index], ...within(edges[index], edges[index + 1]), edges[index + 1]];
    points.slice(1).forEach((to, at) => to - points[at] > SHORTEST_FOLD && folds.push([points[at] + SECOND, to]));
  }
  const starts = folds.map(([from]) => from), removed = [0, ...runningSum(folds.map(([from, to]) => to - from))];
  const seams = folds.map(([from], index) => from - removed[index]);
  return {
    seams, lacksSessions: open.length < sessions.length,
    x(time) {
      const passed = countBelow(starts, time);
      return Math.max(time, folds[passed - 1]?.[1] ?? time) - removed[passed];
    },
    time: (x) => x + removed[countBelow(seams, x + 1e-3)],
  };
}

/** The data of `series.chart` in prices and on the axis. What `stood` at a moment is a mark, or else the forecast. */
function unpack({ unit, trades, marks, ahead, errors }, sessions) {
  const times = spread(runningSum(trades.time)), axis = openTime(sessions, times), x = times.map(axis.x);
  const band = (x, centre, half) => ({
    x, centre, ...Object.fromEntries([["lower", -unit], ["upper", unit]].map(([side, by]) =>
      [side, half.map((width, at) => (width == null ? null : centre[at] + width * by))])),
  });
  const atTrades = (x, { centre, half }) => band(x, centre.map((move, at) => trades.price[at] + move * unit), half);
  const forecast = atTrades(x, trades), markTimes = runningSum(marks.time);
  const marked = band(markTimes.map(axis.x), runningSum(marks.centre).map((units) => units * unit), marks.half);
  const stood = { x: [], centre: [], lower: [], upper: [] };
  for (let trade = 0, mark = 0; trade < x.length || mark < markTimes.length; ) {
    const [from, at] = trade === x.length || markTimes[mark] <= times[trade] ? [marked, mark++] : [forecast, trade++];
    for (const name in stood) stood[name].push(from[name][at]);
  }
  const firstMark = countBelow(stood.x, marked.x[0] ?? Infinity), mark = { x: stood.x.slice(firstMark), centre: stood.centre.slice(firstMark) };
  const bands = ahead.map((own) => ({ label: `${own.label} s ahead`, ...atTrades(x.map((at) => at + SECOND * own.label), own) }));
  return { axis, x, price: trades.price, forecast, stood, mark, bands, errors, marks: markTimes.length, digits: Math.max(0, -Math.log10(unit)) };
}

/** Rows in view, and one more on each side. Of too many it keeps the lowest, the highest and the last in each narrow strip. */
function inView(x, y, [from, to]) {
  const [first, end] = [Math.max(0, countBelow(x, from) - 1), Math.min(x.length, countBelow(x, to) + 1)];
  const rows = [], width = end - first > MOST_POINTS ? (2 * (to - from)) / MOST_POINTS : 0;
  for (let start = first, next = first; start < end; start = next) {
    let [low, high] = [start, start];
    for (next++; next < end && x[next] < x[start] + width; next++) {
      if (y[next] == null) continue;
      if (y[low] == null || y[next] < y[low]) low = next;
      if (y[high] == null || y[next] > y[high]) high = next;
    }
    if (y[low] != null) rows.push(...new Set([Math.min(low, high), Math.max(low, high), y[next - 1] == null ? Math.max(low, high) : next - 1]));
  }
  return { x: rows.map((row) => x[row]), y: rows.map((row) => y[row]) };
}

/** Round times that lie far enough apart. One in closed hours moves to their end, and a date stands where it changes. */
function timeTicks(axis, [from, to], most) {
  const sizes = [100, 500, ...[1, 5, 15, 30].flatMap((n) => [n * SECOND, n * MINUTE]), ...[1, 2, 3, 6, 24, 48].map((n) => n * HOUR), 7 * DAY];
  const least = (to - from) / most, [start, end] = [axis.time(from), axis.time(to)];
  const size = sizes.sort((a, b) => a - b).find((own) => own >= Math.max(least, page.trade === "day" ? DAY : 0, (end - start) / 500));
  const months = [1, 3, 6, 12, 24, 60].find((count) => count * 30 * DAY >= (end - start) / most) ?? 120;
  const after = (time, date = new Date(time)) => (size
    ? (Math.floor(time / size) + 1) * size
    : Date.UTC(0, (Math.floor((12 * (date.getUTCFullYear() - 1900) + date.getUTCMonth()) / months) + 1) * months));
  const [tickvals, ticktext] = [[], []];
  for (let time = after(start - 1), day = ""; time <= end; time = after(time)) {
    const x = axis.x(time), text = new Date(axis.time(x)).toISOString();
    if (x - (tickvals.at(-1) ?? -Infinity) < 0.7 * least) continue;
    const clock = text.slice(11, size < SECOND ? 21 : size < MINUTE ? 19 : 16);
    tickvals.push(x);
    ticktext.push(!size ? text.slice(0, months < 12 ? 7 : 4) : page.trade === "day" ? text.slice(0, 10) : `${clock}<br>${day === text.slice(0, 10) ? "" : text.slice(0, 10)}`);
    day = text.slice(0, 10);
  }
  return { tickvals, ticktext };
}

/** Steps that do not overlap, each with the errors of the trades within it alone. */
function accuracy({ x, errors, marks }, [from, to]) {
  const steps = [], names = ["scored", "squared_error", "squared_move", "squared_mark_error"];
  errors.row.forEach((row, index) => {
    const end = x[errors.row[index + 1]] ?? x.at(-1);
    if (end < from || x[row] > to) return;
    if (!steps.length || x[row] - steps.at(-1).x >= (to - from) / MOST_STEPS) steps.push({ x: x[row], sums: [0, 0, 0, 0] });
    names.forEach((name, at) => (steps.at(-1).sums[at] += errors[name][index] ?? NaN));
    steps.at(-1).end = end;
  });
  if (!steps.some(({ sums }) => sums[0] >= 2)) return [];
  const held = [...steps, { ...steps.at(-1), x: steps.at(-1).end }];
  const curve = (name, shade, yaxis, value, form) => ({
    ...line(name, held.map(({ x }) => x), held.map(({ sums }) => value(sums)), shade, { shape: "hv" }), yaxis,
    text: held.map(({ sums }) => counted(sums[0], page.trade)), hovertemplate: `${name}: ${form} over %{text}<extra></extra>`,
  });
  const ours = [["forecast", "accent", 1], ...(marks ? [["mark", "mark", 3]] : [])];
  return [
    ...[["last price", "muted", 2], ...ours].map(([name, shade, at]) => curve(`${name} RMSE`, shade, "y2", (sums) => Math.sqrt(sums[at] / sums[0]), "%{y:.4~r}")),
    ...ours.map(([name, shade, at]) => curve(`${name} skill`, shade, "y3", (sums) => 100 - 100 * Math.sqrt(sums[at] / sums[2]), "%{y:.2f}%")),
  ];
}

/** `view` is the span of wall time that was zoomed to, or null for all. */
const chart = { data: null, view: null, note: "", isSample: false, isDragged: false, layers: {} };

function setChart(packed, sessions, note) {
  const data = packed.trades.time.length ? unpack(packed, sessions) : null;
  // As trades come and go, a view that was at the end follows them, and any other stays within them.
  const view = chart.view && chart.data && data && shownRange(), follows = view && view[1] >= chart.data.x.at(-1);
  Object.assign(chart, { data, note, isSample: packed.totals?.trades > packed.trades.time.length });
  const layers = [[`${page.trade}s`, "text"], ["forecast", "accent"], ...(data?.marks ? [["mark", "mark"]] : []), ["band", "accent"]];
  layers.push(...(data?.bands ?? []).map(({ label }) => [label, "ahead", false]));
  if ($("layers").textContent !== layers.map(([name]) => name).join("")) {
    $("layers").replaceChildren(...layers.map(([name, shade, isOn = true]) => element("label", { style: `color: var(--${shade})` }, element("input", {
      type: "checkbox", checked: (chart.layers[name] ??= isOn),
      onchange: ({ target }) => { chart.layers[name] = target.checked; drawChart(); },
    }), name)));
  }
  const start = follows ? wholeRange(data)[1] : view && shownRange()[0];
  view && !chart.isDragged ? zoomTo([start, start + view[1] - view[0]]) : drawChart();
}

function wholeRange({ x, stood }) {
  const margin = (stood.x.at(-1) - x[0]) / 100 || MINUTE;
  return [x[0] - margin, stood.x.at(-1) + margin];
}

const shownRange = () => chart.view?.map(chart.data.axis.x) ?? wholeRange(chart.data);

function drawChart() {
  const { data, layers } = chart;
  $("chart").hidden = $("controls").hidden = $("caption").hidden = !data;
  if (!data || chart.isDragged) return;
  const range = shownRange(), traded = inView(data.x, data.price, range);
  const drawn = (name, own, side, shade, style) => {
    const { x, y } = inView(own.x, own[side], range);
    const hover = side === "centre" ? { hovertemplate: `${name} %{y:.${Math.round(data.digits)}f}<extra></extra>` } : { hoverinfo: "skip" };
    return { ...line(name, x, y, shade, { shape: chart.isSample ? "linear" : "hv", width: 1.2, ...style }), ...hover };
  };
  const [lower, upper] = ["lower", "upper"].map((side) => drawn(side, data.stood, side, "band", { width: 0 }));
  const dots = {
    name: "trades", x: traded.x, y: traded.y, mode: "markers", marker: { color: colour("text"), size: traded.x.length > 300 ? 2.5 : 5 },
    text: traded.x.map((x, at) => `${show.price(traded.y[at])} at ${show.time(data.axis.time(x))}`), hovertemplate: "%{text}<extra></extra>",
  };
  const prices = [
    ...(layers.band ? [lower, { ...upper, fill: "tonexty", fillcolor: colour("band") }] : []),
    ...data.bands.filter(({ label }) => layers[label]).flatMap((own, index) =>
      ["lower", "upper"].map((side) => drawn(own.label, own, side, "ahead", { dash: ["solid", "dot", "dash", "dashdot"][index], width: 1 }))),
    ...(layers.mark && data.marks ? [drawn("mark", data.mark, "centre", "mark")] : []),
    ...(layers.forecast ? [drawn("forecast", data.forecast, "centre", "accent")] : []),
    ...(layers[`${page.trade}s`] ? [dots] : []),
  ];
  const filled = [range[0], Math.min(range[1], data.stood.x.at(-1) - 1)];
  const errors = accuracy(data, range), seams = data.axis.seams.filter((x) => x > Math.max(filled[0], data.x[0]) && x < filled[1]);
  const seam = (x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: colour("muted"), width: 1, dash: "dot" } });
  const title = (text) => ({ title: { text, standoff: 6 } });
  plot("chart", [...prices, ...errors], {
    xaxis: { range, fixedrange: false, anchor: errors.length ? "y3" : "y", tickangle: 0, ...timeTicks(data.axis, filled, $("chart").clientWidth / 120) },
    yaxis: { domain: [errors.length ? 0.36 : 0, 1], range: priceRange(prices, range), ...title("price") },
    ...(errors.length && {
      yaxis2: { domain: [0.17, 0.32], rangemode: "tozero", nticks: 4, ...title("RMSE") },
      yaxis3: { domain: [0, 0.13], rangemode: "tozero", nticks: 4, ticksuffix: "%", zeroline: true, zerolinecolor: colour("muted"), ...title("skill") },
    }),
  }, { showlegend: false, hovermode: "closest", shapes: seams.length > 60 ? [] : seams.map(seam), dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom" });
  $("chart").removeAllListeners("plotly_relayout");
  $("chart").on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoomTo([change["xaxis.range[0]"], change["xaxis.range[1]"]]));
  setText($("caption"), [
    chart.note,
    page.trade === "day" ? "" : `Times are in ${page.zone}.`,
    seams.length && `Dotted lines stand for closed hours${data.axis.lacksSessions ? ", and for the sessions in which it does not trade" : ""}.`,
    errors.length && `Each step of RMSE and skill is over the ${page.trade}s within it alone, and grey is the last price's RMSE.`,
  ].filter(Boolean).join(" "));
}

/** All of the prices in view, and the bands as far as they lie near: one for an opening would flatten the rest. */
function priceRange(traces, [from, to]) {
  const extent = (own) => own.flatMap(({ x, y }) => y.filter((_, at) => (x[at + 1] ?? to) >= from && x[at] <= to))
    .reduce(([low, high], y) => [Math.min(low, y), Math.max(high, y)], [Infinity, -Infinity]);
  const [[low, high], [lowest, highest]] = [traces.filter(({ hovertemplate }) => hovertemplate), traces].map(extent);
  if (!(high > low)) return undefined;
  const room = high - low;
  return [Math.max(lowest, low - room) - room / 25, Math.min(highest, high + room) + room / 25];
}

function zoomTo([from, to]) {
  const [first, last] = wholeRange(chart.data), width = Math.max(to - from, 50);
  const start = Math.max(first, Math.min(from, last - width));
  Object.assign(chart, { view: width >= last - first ? null : [start, start + width].map(chart.data.axis.time), isDragged: false });
  drawChart();
}

function zoomByKey(key) {
  const [from, to] = shownRange(), quarter = (to - from) / 4;
  const moves = { "+": [1, -1], "=": [1, -1], "-": [-2, 2], ArrowLeft: [-2, -2], ArrowRight: [2, 2], 0: [-1e15, 1e15] }[key];
  if (moves) zoomTo([from + moves[0] * quarter, to + moves[1] * quarter]);
  return moves;
}

$("zoom").onclick = ({ target }) => zoomByKey(target.dataset.key);
$("chart").onkeydown = (event) => {
  if (!event.ctrlKey && !event.metaKey && !event.altKey && zoomByKey(event.key)) event.preventDefault();
};
// plotly covers the page while the button is down, so a double click is told by its second press.
$("chart").addEventListener("mousedown", ({ detail }) => (detail === 2 ? zoomByKey(0) : (chart.isDragged = true)), true);
addEventListener("mouseup", () => (chart.isDragged = false), true);

/** A point for each symbol. Those with few ticks stop at the edge of the others' range. plotly reads a name as markup. */
function drawMarket() {
  const rows = page.rows, hasEnough = rows.map(({ scored }) => scored >= ENOUGH_TICKS);
  $("scatter").hidden = rows.length < 5 || rows.every(({ skill }) => skill == null);
  if ($("scatter").hidden) return;
  const text = rows.map(({ symbol }) => symbol.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`));
  const trusted = rows.filter((_, at) => hasEnough[at] || !hasEnough.includes(true)).flatMap((row) => [row.skill ?? 0, row.mark_skill ?? 0]);
  const [low, high] = [Math.min, Math.max].map((end) => trusted.reduce((a, b) => end(a, b), 0));
  const within = (skill) => (skill == null ? null : 100 * Math.max(low - (high - low) / 20, Math.min(high + (high - low) / 20, skill)));
  const points = (name, key, shade) => ({
    name, text, x: rows.map(({ ticks }) => ticks), y: rows.map((row) => within(row[key])), mode: "markers",
    customdata: rows.map((row) => row[key]), hovertemplate: "%{text}: %{customdata:.2%}",
    marker: {
      color: colour(shade), opacity: 0.65, line: { color: colour(shade), width: 0.5 },
      size: rows.map(({ symbol }) => (symbol === page.chosen ? 13 : 5)), symbol: hasEnough.map((full) => (full ? "circle" : "circle-open")),
    },
  });
  const marked = rows.some(({ mark_skill }) => mark_skill != null) ? [points("marks", "mark_skill", "mark")] : [];
  plot("market", [...marked, points("forecasts", "skill", "accent")], {
    xaxis: { type: "log", dtick: 1, title: { text: `${page.trade}s` } }, yaxis: { ticksuffix: "%" },
  }, { showlegend: true });
  $("market").removeAllListeners("plotly_click");
  $("market").on("plotly_click", ({ points }) => {
    location.hash = addressOf(rows[points[0].pointIndex].symbol);
    $("symbol").scrollIntoView();
  });
}

function drawSets(sets, what) {
  const margin = (sets.at(-1).peak - sets[0].peak) / 8;
  const traces = sets.map((set, index) => {
    const [first, last] = [index === 0, index === sets.length - 1];
    return {
      name: set.name, mode: "lines", line: { color: `hsl(${Math.round((215 * index) / Math.max(1, sets.length - 1))} 62% 50%)`, width: 2 },
      x: [set.low - first * margin, set.peak, set.high + last * margin], y: [+first, 1, +last],
    };
  });
  plot("sets", traces, { xaxis: { title: { text: what } }, yaxis: { title: { text: "membership" }, range: [0, 1.05] } }, { showlegend: sets.length <= 14 });
}

function drawCalibration(bins) {
  const axis = (text) => ({ title: { text }, range: [0, 100], ticksuffix: "%" });
  const odds = (direction, name, shade) => {
    const own = bins.filter((bin) => bin.direction === direction);
    return { ...line(name, own.map((bin) => percent(bin.predicted)), own.map((bin) => percent(bin.observed)), shade), mode: "lines+markers" };
  };
  const ideal = { ...line("ideal", [0, 100], [0, 100], "muted", { dash: "dot", width: 1 }), showlegend: false };
  plot("calibration", [ideal, odds("up", "a rise", "good"), odds("down", "a fall", "bad")], { xaxis: axis("chance given"), yaxis: axis("happened") });
}

/** The charts take their size and their colours from the page, so they are drawn again when those change. */
function redrawOnChange(draw) {
  let width = innerWidth;
  const setPrinting = (isOn) => () => { document.documentElement.classList.toggle("printing", isOn); draw(); };
  addEventListener("beforeprint", setPrinting(true));
  addEventListener("afterprint", setPrinting(false));
  addEventListener("resize", () => width !== (width = innerWidth) && draw());
  matchMedia("(prefers-color-scheme: dark)").onchange = draw;
}
