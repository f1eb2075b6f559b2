// What the dashboard and the report share: the list of symbols, and all that is shown of one besides its chart.
// Outside text only ever goes into textContent. Times are milliseconds on the market's wall clock.
"use strict";

const ENOUGH_TICKS = 100;
/** `trade` is the word for one value of a series, which for daily data is a day. */
const page = { zone: "", settings: {}, trade: "trade", rows: [], chosen: null, onChoose: () => {} };

const $ = (id) => document.getElementById(id);
const orDash = (format) => (value, row) => (value == null ? "–" : format(value, row));
const show = {
  text: (value) => value ?? "",
  count: orDash((value) => Math.round(value).toLocaleString("en")),
  price: orDash((value) => String(Number(value.toPrecision(12)))),
  error: orDash((value) => (value >= 1e4 ? value.toFixed(0) : value.toPrecision(4))),
  share: orDash((value) => `${(100 * value).toFixed(1)}%`),
  skill: orDash((value) => `${{ good: "+", bad: "-" }[tone(value)] ?? ""}${Math.abs(100 * value).toFixed(2)}%`),
  time: orDash((value) => new Date(value).toISOString().slice(0, page.trade === "day" ? 10 : 19).replace("T", " ")),
  age: orDash((seconds) => {
    const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
    return `${Math.floor(seconds / size)} ${unit}`;
  }),
  test: orDash((p, { dm_statistic }) =>
    `${p >= 0.05 ? "no clear difference" : dm_statistic > 0 ? "better" : "worse"}, p ${p < 0.001 ? "< 0.001" : `= ${p.toFixed(3)}`}`),
};
const counted = (count, noun) => `${show.count(count)} ${noun}${count === 1 ? "" : "s"}`;
const tone = (skill) => (skill >= 5e-5 ? "good" : skill <= -5e-5 ? "bad" : "");
const worded = (text) => (page.trade === "day" ? text.replace(/\b(tick|trade)(s?)\b/g, "day$2").replace(/^Tick/, "Day") : text);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** Each column is a title, a key and a format. A column with no value is left out, and so is a panel with no table. */
function fillTable(id, columns, rows) {
  const used = columns.filter(([, key]) => rows.some((row) => row[key] != null));
  const kind = (format, value) => (format === show.text ? "text" : format === show.skill ? tone(value) : "");
  const head = used.map(([title, , format]) => element("th", { className: kind(format) }, title));
  const cells = (row) => used.map(([, key, format]) => element("td", { className: kind(format, row[key]) }, format(row[key], row)));
  $(id).replaceChildren(element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...rows.map((row) => element("tr", {}, ...cells(row)))));
  hideEmptyPanels();
}

function hideEmptyPanels() {
  for (const panel of document.querySelectorAll("[data-with]")) {
    panel.hidden = !panel.dataset.with.split(" ").some((id) => $(id).rows.length > 1);
  }
}

/** Each figure is a label, a value, a note and a tone. */
function fillFigures(id, figures) {
  $(id).replaceChildren(...figures.filter(Boolean).map(([label, value, note = "", className = ""]) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, element("b", { className }, value), element("small", {}, note)))));
}

// The list. It is one stop for Tab, and the arrows move within it. The choice lives in the address.

const list = { columns: [], key: "ticks", sign: -1, links: new Map() };
const linked = () => new URLSearchParams(location.hash.slice(1)).get("symbol");
const addressOf = (symbol) => `#${new URLSearchParams({ symbol })}`;

/** Any part of a name, or with * or ? the whole of it. Commas part alternatives. */
function searched() {
  const patterns = $("search").value.split(",").map((part) => part.trim()).filter(Boolean).map((part) => {
    const source = part.replace(/[.+^${}()|[\]\\]/g, "\\$&").replace(/\*+/g, ".*").replaceAll("?", ".");
    return new RegExp(/[*?]/.test(part) ? `^${source}$` : source, "i");
  });
  const { key, sign } = list;
  const isUnsure = (row) => row[key] == null || (key.endsWith("skill") && row.scored < ENOUGH_TICKS);
  return page.rows
    .filter(({ symbol }) => !patterns.length || patterns.some((pattern) => pattern.test(symbol)))
    .sort((a, b) => isUnsure(a) - isUnsure(b) || sign * ((a[key] > b[key]) - (a[key] < b[key])));
}

function setColumns(columns) {
  Object.assign(list, { columns, key: "ticks", sign: -1, links: new Map() });
  $("symbols").replaceChildren();
  $("order").replaceChildren(...columns.map(([title, key]) => element("button", {
    title: `Sort by ${title}`,
    onclick() {
      Object.assign(list, { key, sign: list.key === key ? -list.sign : ["symbol", "age"].includes(key) ? 1 : -1 });
      drawList();
    },
  }, title)));
}

/** Rows are updated in place, and keep their order while the pointer or the focus is on them. */
function drawList() {
  const rows = searched(), holder = $("symbols");
  const entry = rows.find(({ symbol }) => symbol === page.chosen) ?? rows[0];
  const links = rows.map((row) => {
    const link = list.links.get(row.symbol) ?? element("a", { href: addressOf(row.symbol) }, ...list.columns.map(() => element("span")));
    list.links.set(row.symbol, link);
    list.columns.forEach(([, key, format], column) => {
      setText(link.children[column], format(row[key]));
      link.children[column].className = format === show.skill ? tone(row[key]) : "";
    });
    const isStop = holder.contains(document.activeElement) ? link === document.activeElement : row === entry;
    return Object.assign(link, {
      className: `row ${row.scored < ENOUGH_TICKS ? "few" : ""}`, ariaCurrent: row.symbol === page.chosen, tabIndex: isStop ? 0 : -1,
    });
  });
  const isInUse = holder.matches(":hover, :focus-within") && document.activeElement !== $("search");
  if (isInUse) holder.append(...links.filter((link) => !link.isConnected));
  else if (links.length !== holder.children.length || links.some((link, at) => link !== holder.children[at])) holder.replaceChildren(...links);
  list.columns.forEach(([, key], column) => ($("order").children[column].ariaPressed = key === list.key));
  setText($("found"), `${rows.length < page.rows.length ? `${show.count(rows.length)} of ` : ""}${counted(page.rows.length, "symbol")}`);
}

/** The linked symbol if it is here, or else the busiest. Returns what to say of a link that leads nowhere. */
function drawSymbols() {
  const holds = (wanted) => page.rows.some(({ symbol }) => symbol === wanted);
  page.busiest = holds(page.busiest) ? page.busiest : page.rows[0]?.symbol;
  const [before, isMissing] = [page.chosen, linked() && !holds(linked())];
  page.chosen = isMissing || !linked() ? page.busiest : linked();
  $("desk").hidden = !page.rows.length;
  $("side").hidden = $("everything").hidden = page.rows.length < 2;
  drawList();
  if (page.chosen && page.chosen !== before) {
    const [link, holder] = [list.links.get(page.chosen), $("symbols")];
    if (link?.isConnected && !holder.matches(":hover, :focus-within")) holder.scrollTop = link.offsetTop - holder.offsetTop - holder.clientHeight / 3;
    page.onChoose();
  }
  return isMissing ? `There is no symbol ${linked()} here.` : "";
}

$("search").oninput = drawList;
$("search").onkeydown = (event) => {
  if (event.key === "Enter") $("symbols").firstChild?.click();
  if (event.key === "ArrowDown") $("symbols").firstChild?.focus();
};
$("symbols").onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity }[event.key];
  if (!step) return;
  event.preventDefault();
  const links = [...$("symbols").children];
  links[Math.max(0, Math.min(links.length - 1, links.indexOf(event.target) + step))].focus();
  drawList();
};
$("symbols").addEventListener("click", () => $("symbol").getBoundingClientRect().top < 0 && $("symbol").scrollIntoView());

// One symbol.

/** `span` says which trades the scores are over. */
function drawFigures({ forecast, mark, score }, span) {
  setText($("chosen"), page.chosen);
  const digits = (value) => Math.max(0, Math.min(12, 2 - Math.floor(Math.log10(Math.abs(value) || 1))));
  const estimate = (centre, { lower, upper }, price) => {
    const places = digits(lower == null ? price / 1000 : upper - lower);
    const band = lower == null ? "no band yet" : `${show.count(100 * page.settings.coverage)}% within ${lower.toFixed(places)} to ${upper.toFixed(places)}`;
    return [centre.toFixed(places), band];
  };
  const [markValue, markBand] = mark ? estimate(mark.mark, mark, mark.price) : [];
  fillFigures("values", !forecast ? [] : [
    ["last price", show.price(forecast.price), `${show.time(forecast.time)} ${page.zone}`],
    [`forecast of the next ${page.trade}`, ...estimate(forecast.forecast, forecast, forecast.price)],
    mark && ["mark, its fair value", markValue, mark.seq === forecast.seq ? markBand : "made before the last trade"],
  ]);
  fillFigures("scores", !score.scored ? [] : [
    [`skill ${span}`, show.skill(score.skill), "by how much RMSE is below the last price's", tone(score.skill)],
    ["RMSE", show.error(score.rmse), `the last price's is ${show.error(score.last_price_rmse)}`],
    score.coverage != null && ["coverage", show.share(score.coverage), `${page.trade}s inside their band`],
    score.marks && ["mark skill", show.skill(score.marks.skill), `RMSE ${show.error(score.marks.rmse)}, coverage ${show.share(score.marks.coverage)}`, tone(score.marks.skill)],
    score.p_value != null && ["beside the last price", ...show.test(score.p_value, score).split(", ")],
  ]);
  fillTable("ahead", [
    ["seconds", "seconds", String], ["RMSE", "rmse", show.error], ["last-price RMSE", "last_price_rmse", show.error],
    ["skill", "skill", show.skill], ["coverage", "coverage", show.share],
  ], (score.ahead ?? []).filter(({ scored }) => scored));
}

function drawModel(model, calibration = []) {
  $("model").hidden = !model;
  if (!model) return;
  const { sets, rules, steps, features } = model;
  const what = page.settings.on === "levels" ? "price" : "change of price";
  setText($("as-of"), `${page.chosen}, after ${page.trade} ${show.count(model.seq)}`);
  $("steps").replaceChildren(...steps.map((step) => element("li", {}, worded(step))));
  setText($("about-sets"), `The model describes each ${what} by these words. A value belongs to the two nearest, in part to each.`);
  setText($("about-rules"), `What has followed each pattern on average.${model.mirrored ? " Each rule also holds with rise and fall swapped." : ""}`);
  fillTable("rules", [["if", "when", show.text], ["then", "then", show.text], ["seen", "count", show.count]],
    [...rules, ...features.flatMap((own) => own.rules)].map((rule) => ({ ...rule, when: worded(rule.when) })));
  fillTable("earned", [["feature", "name", show.text], [`${page.trade}s that had it`, "present", show.share], ["skill added", "earned", show.skill]], features);
  $("with-sets").hidden = !sets.length;
  $("with-odds").hidden = !calibration.length;
  if (sets.length) drawSets(sets, what);
  if (calibration.length) drawCalibration(calibration);
}

hideEmptyPanels();
