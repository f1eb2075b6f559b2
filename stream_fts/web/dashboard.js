"use strict";

const MOST_ROWS = 200;
const COLUMNS = [
  ["symbol", "symbol", show.text], ["price", "price", show.price], ["age", "age", show.age], ["forecast", "forecast", show.price],
  ["RMSE", "rmse", show.error], ["last-price", "last_price_rmse", show.error], ["skill", "skill", show.skill],
  ["coverage", "coverage", show.share], ["trades", "ticks", show.count],
];
const MARK_COLUMNS = [["mark", "mark", show.price], ["timely mark skill", "mark_skill", show.skill]];
let overview = null;
let chosen = null;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function drawTable() {
  const wanted = $("search").value.trim().toLowerCase();
  const found = (overview?.symbols ?? []).filter(({ symbol }) => symbol.toLowerCase().includes(wanted));
  setText($("shown"), found.length > MOST_ROWS ? `the first ${MOST_ROWS} of ${found.length}` : String(found.length));
  if (!overview) return;
  const columns = overview.marks ? [...COLUMNS.slice(0, 4), ...MARK_COLUMNS, ...COLUMNS.slice(4)] : COLUMNS;
  fillTable($("symbols"), columns, found, (row, { symbol }) => makeChoosable(row, symbol === chosen, () => link(symbol)), MOST_ROWS);
}

/** The linked symbol if it is here, and otherwise the one already shown, or the busiest. */
function drawSymbols() {
  const holds = (wanted) => overview.symbols.some(({ symbol }) => symbol === wanted);
  chosen = [linked(), chosen].find(holds) ?? overview.symbols[0]?.symbol ?? null;
  const [own, all] = overview.partitions;
  const notes = [
    own < all && `This instance holds ${own} of the topic's ${all} partitions, so this page shows only a part of the market.`,
    linked() && !holds(linked()) && `${linked()} is not here.`,
    overview.gaps && `Gaps in the feed: ${overview.gaps}.`,
  ];
  setText($("notes"), notes.filter(Boolean).join(" "));
  drawTable();
  drawMarket(overview.symbols, chosen, link);
}

function setStatus(text, healthy) {
  setText($("status"), text);
  $("status").className = healthy ? "good" : "bad";
}

async function refreshOverview() {
  const previous = overview;
  try {
    overview = await get("api/overview");
  } catch {
    return setStatus("reconnecting", false);
  }
  setStatus(overview.ready ? (overview.market ?? overview.mode) : overview.status, overview.ready && !overview.market);
  setText($("about"), `model ${overview.model} on ${overview.source}`);
  const goesOn = previous && overview.uptime > previous.uptime && overview.ticks >= previous.ticks;
  setText($("rate"), show.count(goesOn ? (overview.ticks - previous.ticks) / (overview.uptime - previous.uptime) : null));
  for (const name of ["ticks", "lag", "adopted"]) setText($(name), show.count(overview[name]));
  const reasons = Object.entries(overview.rejected).filter(([, count]) => count);
  setText($("rejected"), show.count(reasons.reduce((sum, [, count]) => sum + count, 0)));
  setText($("reasons"), reasons.map(([reason, count]) => `${reason} ${show.count(count)}`).join(", "));
  const [day, time] = show.time(overview.time).split(" ");
  setText($("time"), time ?? "–");
  setText($("day"), time ? `${day}, ${overview.zone}${overview.behind > 10 && overview.mode === "live" ? `; ${show.age(overview.behind)} ago` : ""}` : "");
  drawSymbols();
}

async function refreshSymbol() {
  const symbol = chosen;
  // The overview reports a lost connection, and moves on from a symbol that has left.
  const detail = symbol === null ? null : await get(`api/symbol?${new URLSearchParams({ symbol })}`).catch(() => null);
  if (!detail || symbol !== chosen) return;
  setText($("chosen"), symbol);
  for (const draw of [drawForecast, drawMarks, drawAccuracy]) draw(detail, detail);
  drawAhead(detail.ahead, detail);
  drawModel(detail);
}

async function keep(refresh, milliseconds) {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keep, milliseconds, refresh, milliseconds);
  }
}

$("search").oninput = drawTable;
onhashchange = () => overview && drawSymbols();
keep(refreshOverview, 1000);
keep(refreshSymbol, 700);
