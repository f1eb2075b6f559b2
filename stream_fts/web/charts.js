// The charts shared by the dashboard and the report. Times are milliseconds on the exchange's wall clock.
"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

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
const PRICE_AXIS = { tickformat: "~r", zeroline: false };
const dates = (times) => times.map((time) => new Date(time).toISOString().slice(0, -1));

const HALF_HOUR = 1_800_000, MINUTE = 60_000, ENOUGH_TICKS = 100;

/** One symbol's closed hours, from its trades, by the rule of a session break. Its market may trade on meanwhile. */
function withOwnPauses(market, times) {
  const gaps = times.slice(1).map((time, i) => time - times[i]);
  const longest = Math.max(HALF_HOUR, 20 * (gaps.toSorted((a, b) => a - b)[gaps.length >> 1] ?? 0));
  const own = gaps.flatMap((gap, i) => (gap > longest ? [[times[i] + MINUTE, times[i + 1] - MINUTE]] : []));
  const others = market.closed.filter(([from, to]) => !own.some(([start, end]) => from < end && to > start));
  const open = gaps.filter((gap) => gap <= longest);
  const lastOpen = times.at(-1) + Math.min(longest, Math.max(5000, (20 * open.reduce((a, b) => a + b, 0)) / open.length || longest));
  return { zone: market.zone, closed: [...own, ...others], lastOpen };
}

/** `market` has the zone's name, and the closed hours that are folded away. */
function timeAxis(times, { zone, closed }) {
  const inside = closed.filter(([from, to]) => from > times[0] && to <= times.at(-1));
  const title = { text: `${zone} time${inside.length ? ", without closed hours" : ""}` };
  return { type: "date", title, nticks: 6, rangebreaks: inside.map((bounds) => ({ bounds: dates(bounds) })) };
}

/** Trades that share a whole second are drawn side by side within it. */
function spread(times) {
  const result = [];
  for (let start = 0, end = 0; start < times.length; start = end) {
    while (times[end] === times[start]) end++;
    const room = times[start] % 1000 ? 0 : Math.min(1000, Math.max(0, (times[end] ?? Infinity) - times[start]));
    for (let index = start; index < end; index++) result.push(times[start] + (room * (index - start)) / (end - start));
  }
  return result;
}

/** Points without an interval are left out, because plotly fills across a gap with a wedge. */
function band(times, bounds) {
  const [x, lower, upper] = [times, bounds.lower, bounds.upper].map((all) => all.filter((_, i) => bounds.lower[i] != null));
  return [
    { ...line("lower", x, lower, "band", { width: 0, shape: "hv" }), showlegend: false },
    { ...line("interval", x, upper, "band", { width: 0, shape: "hv" }), fill: "tonexty", fillcolor: colour("band") },
  ];
}

const trades = (x, y) => ({ name: "trade", x, y, mode: "markers", marker: { color: colour("text"), size: 4.5 } });

/** A forecast stands from its trade until the next, which it is about. */
function drawForecast({ recent }, market) {
  const x = dates(spread(recent.ts));
  const traces = [...band(x, recent), line("forecast", x, recent.forecast, "accent", { shape: "hv" }), trades(x, recent.price)];
  plot("forecast", traces, { x: timeAxis(recent.ts, withOwnPauses(market, recent.ts)), y: PRICE_AXIS });
}

/** What stood at each moment, a mark or the forecast at a trade, for as far back as both are known. */
function drawMarks({ recent, marks }, market) {
  $("marked").hidden = !marks?.ts.length;
  if ($("marked").hidden) return;
  const rows = ({ price, lower, upper }, ts, mark, isTrade) =>
    ts.map((time, i) => ({ time, price: price[i], lower: lower[i], upper: upper[i], mark: mark[i], isTrade }));
  const since = Math.max(marks.ts[0], recent.seq[0] > 1 ? recent.ts[0] : -Infinity);
  const all = [...rows(marks, marks.ts, marks.mark, false), ...rows(recent, spread(recent.ts), recent.forecast, true)];
  const hours = withOwnPauses(market, recent.ts);
  const isOpen = (time) => time <= hours.lastOpen && !hours.closed.some(([from, to]) => from <= time && time < to);
  const first = marks.ts.some((time) => time >= since && isOpen(time)) ? since : -Infinity;
  const shown = all.filter(({ time, isTrade }) => time >= first && (isTrade || isOpen(time))).sort((a, b) => a.time - b.time);
  const column = (name, from = shown) => from.map((row) => row[name]);
  const [x, traded] = [dates(column("time")), shown.filter(({ isTrade }) => isTrade)];
  plot("marks", [
    ...band(x, { lower: column("lower"), upper: column("upper") }),
    line("last price", x, column("price"), "muted", { shape: "hv", dash: "dot", width: 1 }),
    line("mark", x, column("mark"), "mark", { shape: "hv" }),
    trades(dates(column("time", traded)), column("price", traded)),
  ], { x: timeAxis(column("time"), hours), y: PRICE_AXIS });
}

function drawAhead(ahead, market) {
  $("seconds").hidden = !ahead?.ts.length;
  if ($("seconds").hidden) return;
  const traces = ahead.bands.toReversed().flatMap(({ seconds, ...bounds }) => {
    const [lower, upper] = band(dates(ahead.ts.map((time) => time + 1000 * seconds)), bounds);
    return [lower, { ...upper, name: `${seconds} s` }];
  });
  plot("bands", [...traces, line("price", dates(ahead.ts), ahead.price, "text", { shape: "hv", width: 1.2 })], {
    x: timeAxis(ahead.ts, withOwnPauses(market, ahead.ts)), y: PRICE_AXIS, showlegend: false,
  });
  fillTable($("band-scores"), [
    ["seconds", "seconds", String], ["RMSE", "rmse", show.error], ["skill", "skill", show.skill], ["coverage", "coverage", show.share],
  ], ahead.scores ?? []);
}

function drawAccuracy({ skill, repartitions }, market) {
  const [x, axis] = [dates(skill.ts), timeAxis(skill.ts, market)];
  const places = repartitions.map((seq) => skill.seq.findIndex((at) => at >= seq)).filter((place) => place >= 0);
  const marker = { color: colour("mark"), size: 9, symbol: "diamond" };
  plot("skill", [
    line("skill", x, skill.skill, "good"),
    { name: "new fuzzy sets adopted", x: places.map((i) => x[i]), y: places.map((i) => skill.skill[i] ?? 0), mode: "markers", marker },
  ], { x: axis, y: { tickformat: ".1%", rangemode: "tozero" }, showlegend: true });
  plot("rmse", [line("last price", x, skill.last_price_rmse, "muted"), line("forecast", x, skill.rmse, "accent")], { x: { ...axis } });
}

/**
 * A point for each symbol. Those with few ticks are hollow, and stop at the edge of the others' range.
 * plotly would read a name as markup, so it is escaped.
 */
function drawMarket(rows, chosen, choose) {
  const text = rows.map(({ symbol }) => symbol.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`));
  const size = rows.map(({ symbol }) => (symbol === chosen ? 13 : 5));
  const hasEnough = rows.map(({ scored }) => scored >= ENOUGH_TICKS);
  const trusted = rows.filter((_, i) => hasEnough[i] || !hasEnough.includes(true)).flatMap((row) => [row.skill ?? 0, row.mark_skill ?? 0]);
  const [low, high] = [Math.min, Math.max].map((end) => trusted.reduce((a, b) => end(a, b), 0));
  const within = (skill) => (skill == null ? null : Math.max(low - (high - low) / 20, Math.min(high + (high - low) / 20, skill)));
  const points = (name, key, tone) => ({
    name, text, x: rows.map(({ ticks }) => ticks), y: rows.map((row) => within(row[key])), mode: "markers",
    customdata: rows.map((row) => row[key]), hovertemplate: "%{text}: %{customdata:.2%} on %{x:,} trades",
    marker: { color: colour(tone), size, opacity: 0.65, symbol: hasEnough.map((full) => (full ? "circle" : "circle-open")),
      line: { color: colour(tone), width: 0.5 } },
  });
  const marked = rows.some(({ mark_skill }) => mark_skill != null) ? [points("marks", "mark_skill", "mark")] : [];
  plot("market", [...marked, points("forecasts", "skill", "accent")], {
    x: { type: "log", dtick: 1, title: { text: "trades" } }, y: { tickformat: ".1~%" }, showlegend: true,
  });
  $("market").removeAllListeners("plotly_click");
  $("market").on("plotly_click", ({ points }) => choose(rows[points[0].pointIndex].symbol));
}

const RULE_COLUMNS = [["if", "when", show.text], ["then", "then", show.text], ["samples", "count", show.count]];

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
  fillTable($("rules"), RULE_COLUMNS, rules);
  $("steps")?.replaceChildren(...steps.map((step) => Object.assign(document.createElement("li"), { textContent: step })));
}
