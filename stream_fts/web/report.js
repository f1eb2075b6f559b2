"use strict";

const data = JSON.parse($("data").textContent);
const FIGURES = [
  ["RMSE", "rmse", show.error], ["last-price RMSE", "last_price_rmse", show.error], ["skill", "skill", show.skill],
  ["p", "p_value", show.chance], ["hit rate", "hit_rate", show.share], ["coverage", "coverage", show.share],
];
let chosen = data.details[0];

function drawCalibration({ up, down }) {
  const axis = (text) => ({ title: { text }, range: [0, 1], tickformat: ".0%" });
  plot("calibration", [
    { ...line("ideal", [0, 1], [0, 1], "muted", { dash: "dot", width: 1 }), showlegend: false },
    { ...line("p_up", up.said, up.seen, "good"), mode: "lines+markers" },
    { ...line("p_down", down.said, down.seen, "bad"), mode: "lines+markers" },
  ], { x: axis("said"), y: axis("happened") });
}

function draw() {
  const columns = [["symbol", "symbol", show.text], ["ticks", "ticks", show.count], ["MAE", "mae", show.error], ...FIGURES];
  if (data.marks) columns.push(["mark skill", "mark_skill", show.skill]);
  fillTable($("symbols"), columns, data.scores.map((row) => ({ ...row, mark_skill: row.marks?.skill })), (row, { symbol }) => {
    const detail = data.details.find((candidate) => candidate.symbol === symbol);
    if (detail) makeChoosable(row, detail === chosen, () => { chosen = detail; draw(); });
  });
  const score = data.scores.find(({ symbol }) => symbol === chosen.symbol) ?? {};
  const alone = [{ ...score, model: data.settings.model }];
  fillTable($("comparison"), [["model", "model", show.text], ...FIGURES], score.comparison ?? alone);
  fillTable($("horizon"), [["step", "step", show.count], ...FIGURES.slice(0, -1)], score.horizon ?? []);
  $("ahead").hidden = !score.horizon;
  setText($("chosen"), chosen.symbol);
  const { seq, price, ts } = chosen.overview;
  const text = ts.map((time) => new Date(time).toISOString());
  plot("overview", [{ ...line("price", seq, price, "text"), text }], { x: TICK_AXIS, y: PRICE_AXIS });
  drawForecast(chosen.recent);
  drawSkill(chosen);
  drawCalibration(chosen.calibration);
  drawModel(chosen);
}

// plotly.js is stored gzipped, which makes the page a third of the size.
async function start() {
  const packed = Uint8Array.from(atob($("plotly").textContent), (character) => character.charCodeAt(0));
  const script = document.createElement("script");
  script.textContent = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(script);
  const files = data.files.length > 3 ? `${data.files.length} files` : data.files.join(", ");
  const counts = `${show.count(data.forecasts)} forecasts for ${show.count(data.symbols)} symbols`;
  setText($("about"), `model ${data.settings.model} on ${files}: ${counts}`);
  const { scored, mean_skill, better, worse } = data.overall;
  setText($("overall"), `Mean skill ${show.skill(mean_skill)} over the ${show.count(scored)} symbols whose price moved; `
    + `significantly better than the last price on ${show.count(better)}, worse on ${show.count(worse)}.`);
  matchMedia("(prefers-color-scheme: dark)").onchange = draw;
  draw();
}

start();
