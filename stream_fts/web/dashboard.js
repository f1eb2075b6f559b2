// The dashboard polls the service for its overview, and for the chosen symbol.
"use strict";

const TONES = { live: "good", replay: "good", stale: "bad", disconnected: "bad" };
/** The model's panel stays as it was when it was asked for, so that it can be read. */
let overview = null, model = null, answeredAt = null, polls = 0;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function setStatus(condition, why) {
  $("health").hidden = false;
  setText($("status"), condition);
  setText($("why"), why);
  $("status").className = TONES[condition] ?? "";
  document.body.classList.toggle("outdated", condition === "disconnected");
  document.title = `${condition} · stream-fts`;
}

function reason({ condition, status, silence, has_hours }) {
  if (status !== "ready") return status;
  const since = silence == null ? "no trade has come yet" : `the last trade came ${show.age(silence)} ago`;
  if (condition !== "stale") return since;
  return `${since}: the feed has stopped, or ${has_hours ? "it is a holiday" : "the market is closed, which --hours would tell"}`;
}

/** After a restart the service may have other options, so nothing of the last one is kept. */
function startAnew() {
  const hasMarks = overview.symbols.some((row) => "mark_skill" in row);
  Object.assign(page, { zone: overview.zone, settings: overview.settings, chosen: null, shape: `${overview.started} ${hasMarks}` });
  setColumns([
    ["symbol", "symbol", show.text], ["age", "age", show.age], ["skill", "skill", show.skill],
    hasMarks ? ["mark", "mark_skill", show.skill] : ["trades", "ticks", show.count],
  ]);
}

async function refreshOverview() {
  const previous = overview;
  try {
    overview = await get("api/overview");
  } catch {
    const age = answeredAt ? `, and these figures are ${show.age((performance.now() - answeredAt) / 1000)} old` : "";
    return setStatus("disconnected", `the service does not answer${age}`);
  }
  answeredAt = performance.now();
  if (page.shape !== `${overview.started} ${overview.symbols.some((row) => "mark_skill" in row)}`) startAnew();
  setStatus(overview.condition, reason(overview));
  setText($("about"), `model ${overview.settings.model} on ${overview.source}`);
  const rate = previous?.started === overview.started ? (overview.ticks - previous.ticks) / (overview.uptime - previous.uptime) : null;
  const rejected = Object.entries(overview.rejected).filter(([, count]) => count).map(([why, count]) => `${show.count(count)} ${why}`);
  fillFigures("service", [
    overview.time != null && ["market time", show.time(overview.time)], ["ticks a second", show.count(rate)], ["ticks", show.count(overview.ticks)],
    overview.lag && ["messages behind", show.count(overview.lag)], overview.adopted && ["new sets adopted", show.count(overview.adopted)],
    overview.gaps && ["gaps in the feed", show.count(overview.gaps), "", "bad"], rejected.length && ["rejected", rejected.join(", "), "", "bad"],
  ]);
  page.rows = overview.symbols;
  drawNotes();
  if (polls++ % 5 === 0) drawMarket();
}

function drawNotes() {
  const [own, all] = overview.partitions;
  const part = own && own < all ? `This instance holds ${own} of the topic's ${all} partitions, so this is only a part of the market. ` : "";
  setText($("notes"), part + drawSymbols());
}

async function refreshSymbol() {
  const symbol = page.chosen;
  // The overview reports a lost connection, and moves on from a symbol that has left.
  const detail = symbol && (await get(`api/symbol?${new URLSearchParams({ symbol })}`).catch(() => null));
  if (!detail || symbol !== page.chosen) return;
  const { age, ticks } = page.rows.find((row) => row.symbol === symbol);
  const [shown, marks] = [detail.chart.trades, detail.chart.marks].map(({ time }) => time.length);
  setText($("last"), `${counted(ticks, "trade")}${age == null ? ", and none since the service started" : `, the last ${show.age(age)} ago`}`);
  drawFigures(detail, `over the last ${counted(detail.score.scored, "trade")}`);
  setChart(detail.chart, detail.sessions, `${shown < ticks ? "Its last" : "All its"} ${counted(shown, "trade")}${marks ? `, and its last ${counted(marks, "mark")}` : ""}.`);
  if (!model?.sets.length) drawModel((model = detail.model));
}

async function keep(refresh) {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keep, 1000, refresh);
  }
}

page.onChoose = () => {
  chart.view = model = null;
  refreshSymbol();
};
Object.assign($("again"), { hidden: false, onclick() { model = null; refreshSymbol(); } });
onhashchange = () => overview && drawNotes();
redrawOnChange(() => { drawChart(); drawMarket(); drawModel(model); });
keep(refreshOverview);
keep(refreshSymbol);
