"use strict";

const data = JSON.parse($("data").textContent);
const FIGURES = [
  ["RMSE", "rmse", show.error], ["last-price RMSE", "last_price_rmse", show.error], ["skill", "skill", show.skill],
  ["p", "p_value", show.chance], ["hit rate", "hit_rate", show.share], ["coverage", "coverage", show.share],
];
const MOST_PERIODS = 1000;
const detailOf = (wanted) => data.details.find(({ symbol }) => symbol === wanted);
const rows = data.scores.map((row) => ({ ...row, mark_skill: row.marks?.skill }));

function drawCalibration({ up, down }) {
  const axis = (text) => ({ title: { text }, range: [0, 1], tickformat: ".0%" });
  plot("calibration", [
    { ...line("ideal", [0, 1], [0, 1], "muted", { dash: "dot", width: 1 }), showlegend: false },
    { ...line("p_up", up.predicted, up.observed, "good"), mode: "lines+markers" },
    { ...line("p_down", down.predicted, down.observed, "bad"), mode: "lines+markers" },
  ], { x: axis("predicted"), y: axis("observed") });
}

function drawFeatures(features) {
  $("signals").hidden = !features.length;
  const rows = features.map((feature, index) => ({ ...feature, overall: data.features[index].earned }));
  fillTable($("earned"), [
    ["feature", "name", show.text], ["present", "present", show.share], ["earned", "earned", show.skill],
    ["on all symbols", "overall", show.skill],
  ], rows);
  const suspects = (data.features ?? []).filter(({ too_good_on }) => too_good_on.length).map(({ name }) => name);
  setText($("leak"), suspects.length ? `So good that it probably holds the answer: ${suspects.join(", ")}.` : "");
  fillTable($("feature-rules"), RULE_COLUMNS, features.flatMap(({ rules }) => rules));
}

function drawPeriods() {
  const periods = data.periods[$("by").value];
  const columns = [
    ["period", "period", show.text], ["ticks", "scored", show.count], ["symbols", "symbols", show.count],
    ["mean skill", "mean_skill", show.skill], ["median", "median_skill", show.skill], ["coverage", "coverage", show.share],
    ...(data.marks ? [["mark skill", "mark_skill", show.skill]] : []),
  ];
  fillTable($("periods"), columns, periods, undefined, MOST_PERIODS);
  const bars = { type: "bar", x: periods.map(({ period }) => period), y: periods.map((row) => row.mean_skill) };
  plot("when", [{ ...bars, marker: { color: colour("accent") } }], {
    x: { type: "category", nticks: 12 }, y: { tickformat: ".1%", title: { text: "mean skill" } },
  });
}

function draw() {
  const chosen = detailOf(linked()) ?? data.details[0];
  setText($("notes"), linked() && !detailOf(linked()) ? `${linked()} has no charts here. In Python, result.plot draws any symbol.` : "");
  const columns = [["symbol", "symbol", show.text], ["ticks", "ticks", show.count], ["MAE", "mae", show.error], ...FIGURES];
  if (data.marks) columns.push(["mark skill", "mark_skill", show.skill]);
  fillTable($("symbols"), columns, rows, (row, { symbol }) => {
    makeChoosable(row, symbol === chosen.symbol, detailOf(symbol) ? () => link(symbol) : null);
    row.className = detailOf(symbol) ? "charted" : "";
  });
  drawMarket(rows, chosen.symbol, (symbol) => detailOf(symbol) && link(symbol));
  const score = data.scores.find(({ symbol }) => symbol === chosen.symbol) ?? {};
  const alone = [{ ...score, model: data.settings.model }];
  fillTable($("comparison"), [["model", "model", show.text], ...FIGURES], score.comparison ?? alone);
  fillTable($("horizon"), [["step", "step", show.count], ...FIGURES.slice(0, -1)], score.horizon ?? []);
  $("ahead").hidden = !score.horizon;
  setText($("chosen"), chosen.symbol);
  const { price, ts } = chosen.overview;
  plot("overview", [line("price", dates(ts), price, "text")], { x: timeAxis(ts, data), y: PRICE_AXIS });
  for (const drawOne of [drawForecast, drawMarks, drawAccuracy]) drawOne(chosen, data);
  drawCalibration(chosen.calibration);
  drawAhead(chosen.ahead && { ...chosen.ahead, scores: score.ahead }, data);
  drawPeriods();
  drawModel(chosen);
  drawFeatures(chosen.features);
}

// plotly.js is stored gzipped, which makes the page a third of the size.
async function start() {
  const packed = Uint8Array.from(atob($("plotly").textContent), (character) => character.charCodeAt(0));
  const script = document.createElement("script");
  script.textContent = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(script);
  const files = data.files.length > 3 ? `${data.files.length} files` : data.files.join(", ") || "a frame";
  const span = data.span.map((time) => show.time(time).slice(0, 16)).join(" to ");
  const counts = `${counted(data.forecasts, "forecast")} for ${counted(data.symbols, "symbol")}`;
  setText($("about"), `model ${data.settings.model} on ${files}: ${counts}, ${span} ${data.zone}`);
  setText($("overall"), `${data.headline}.`);
  setText($("overall-marks"), `Marks: ${data.mark_headline}.`);
  $("overall-marks").hidden = !data.marks;
  $("by").onchange = drawPeriods;
  onhashchange = draw;
  matchMedia("(prefers-color-scheme: dark)").onchange = draw;
  draw();
}

start();
