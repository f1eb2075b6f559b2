// The report unpacks its data from the page itself, and each symbol's only when it is chosen.
"use strict";

const FIGURES = [
  ["RMSE", "rmse", show.error], ["skill", "skill", show.skill], ["beside the last price", "p_value", show.test],
  ["hit rate", "hit_rate", show.share], ["coverage", "coverage", show.share],
];
const MODEL = [["rank", "rank", String], ["model", "model", show.text], ["method", "method", show.text], ["by", "author", show.text]];
const PRINTED_ROWS = 100;
let data = null, detail = null;

function unpacked(id) {
  const bytes = Uint8Array.from(atob($(id).textContent), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

function ranked(rows, key) {
  return rows.toSorted((a, b) => (b[key] ?? -Infinity) - (a[key] ?? -Infinity)).map((row, index) => {
    const [method, author] = Object.hasOwn(data.about_models, row.model) ? data.about_models[row.model] : ["", "yours"];
    return { ...row, rank: index + 1, method, author };
  });
}

function drawPeriods() {
  const by = $("by").value, periods = data.result.periods[by] ?? [], isOne = page.rows.length === 1;
  fillTable("periods", [
    [by, "period", show.text], [`${page.trade}s`, "scored", show.count], ...(isOne ? [] : [["symbols", "symbols", show.count]]),
    [isOne ? "skill" : "mean skill", "mean_skill", show.skill], ...(isOne ? [] : [["median", "median_skill", show.skill]]),
    ["coverage", "coverage", show.share], ["mark skill", "mark_skill", show.skill],
  ], periods);
  if (!periods.length) return;
  const same = `Every hour is over the same ${periods[0].symbols === 1 ? "symbol" : counted(periods[0].symbols, "symbol")}, so that the hours can be compared.`;
  setText($("compared"), isOne ? "" : by === "hour" ? same : `Each ${by} is over the symbols that are busy enough in it, which may differ.`);
  const bars = { type: "bar", x: periods.map(({ period }) => period), y: periods.map((row) => percent(row.mean_skill)), marker: { color: colour("accent") } };
  plot("when", [bars], { xaxis: { type: "category", nticks: 12 }, yaxis: { ticksuffix: "%", title: { text: "skill" } } });
}

function sampleNote({ totals, trades, marks }) {
  const samples = [[trades.time.length, totals.trades, page.trade], [marks.time.length, totals.marks, "mark"]]
    .filter(([shown, all]) => shown < all).map(([shown, all, noun]) => `${show.count(shown)} of its ${counted(all, noun)}`);
  const whole = totals.trades === trades.time.length ? `All its ${counted(totals.trades, page.trade)}. ` : "";
  return whole + (samples.length ? `A sample: ${samples.join(" and ")}. The scores are of all, and --report-symbol keeps all.` : "");
}

async function drawSymbol() {
  const symbol = page.chosen, own = await unpacked(`symbol-${page.rows.findIndex((row) => row.symbol === symbol)}`).json();
  if (symbol !== page.chosen) return;
  [detail, chart.view] = [own, null];
  const { score } = detail;
  setText($("last"), `${counted(score.ticks, page.trade)}, and where it stood at the end`);
  drawFigures(detail, "over the run");
  fillTable("comparison", [...MODEL, ...FIGURES], ranked(score.comparison ?? [], "skill"));
  setText($("lead"), score.lead ? `The best, ${score.lead.best}, against the next, ${score.lead.next}: ${show.test(score.lead.p_value, score.lead)}.` : "");
  fillTable("horizon", [[`${page.trade}s ahead`, "step", show.count], ...FIGURES], score.horizon ?? []);
  setChart(detail.chart, data.sessions, sampleNote(detail.chart));
  drawOthers();
}

function drawOthers() {
  drawModel(detail.model, detail.chart.calibration);
  drawMarket();
  drawPeriods();
  const rows = searched();
  fillTable("printed", [...list.columns, ["coverage", "coverage", show.share]], rows.slice(0, PRINTED_ROWS));
  if (rows.length > PRINTED_ROWS) setText($("printed").createCaption(), `The first ${PRINTED_ROWS} of ${show.count(rows.length)} symbols`);
}

function drawOverall({ result, models, files }) {
  const source = files.length > 3 ? `${files.length} files` : files.join(", ") || "a frame";
  const counts = `${counted(result.forecasts, "forecast")} for ${counted(result.symbols, "symbol")}`;
  const span = data.span.map((time) => show.time(time).slice(0, 16)).join(" to ");
  setText($("about"), `model ${result.settings.model} on ${source}: ${counts}, ${span}${data.is_daily ? "" : ` ${data.zone}`}`);
  const overall = Object.entries(models).map(([model, own]) => ({ model, ...own, skill: own.headline.mean_skill ?? own.mean_skill }));
  fillTable("models", [...MODEL, ["mean skill", "skill", show.skill], ["beats the last price on", "better", show.count], ["loses on", "worse", show.count]],
    result.lead ? ranked(overall, "skill") : []);
  fillTable("all-ahead", [
    ["seconds ahead", "seconds", String], ["symbols", "symbols", show.count], ["mean skill", "mean_skill", show.skill],
    ["median", "median_skill", show.skill], ["coverage", "coverage", show.share],
  ], (result.ahead ?? []).filter(({ symbols }) => symbols));
  const kinds = ["hour", "session", "day", "year", "month"].filter((by) => result.periods[by]?.filter(({ symbols }) => symbols).length > 1);
  $("by").append(...kinds.map((by) => new Option(`by ${by}`, by)));
}

async function start() {
  document.head.append(element("script", {}, await unpacked("plotly").text()));
  data = await unpacked("data").json();
  Object.assign(page, { zone: data.is_daily ? "" : data.zone, settings: data.result.settings, trade: data.is_daily ? "day" : "trade", rows: data.symbols, onChoose: drawSymbol });
  setColumns([
    ["symbol", "symbol", show.text], [`${page.trade}s`, "ticks", show.count], ["skill", "skill", show.skill],
    ...(data.result.marks ? [["mark", "mark_skill", show.skill]] : []),
  ]);
  drawOverall(data);
  $("by").onchange = drawPeriods;
  (onhashchange = () => setText($("notes"), drawSymbols()))();
  redrawOnChange(() => { drawChart(); drawOthers(); });
}

start();
