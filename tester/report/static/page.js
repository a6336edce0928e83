// Asks for the view once a second and shows it. Text from the line enters the page only as text nodes.

import * as charts from "./charts.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 30000;
const RUNNING_MS = 10000; // between two cells a station is `ready`, but the line is running
const TRENDS = 4;

const byId = (id) => document.getElementById(id);
const number = (value, decimals = 0) =>
  value?.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals }) ?? "–";
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

function make(tag, { style, ...properties }, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  Object.assign(element.style, style);
  element.append(...children);
  return element;
}

function clock(seconds) {
  const time = new Date(1000 * seconds);
  const day = time.toDateString() === new Date().toDateString() ? {} : { day: "numeric", month: "short" };
  return time.toLocaleString("en-GB", { ...day, hour: "2-digit", minute: "2-digit" });
}

function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// State and alarms

let lastSeq = null;
let lastCellAt = -Infinity;

function stateOf({ status, gone, silent_s: silentS }) {
  if (gone) return ["DAEMON GONE", "fail", status ? `No heartbeat for ${duration(silentS)}` : "No heartbeat yet"];
  if (status.state === "busy" || (lastSeq !== null && status.last_seq !== lastSeq)) lastCellAt = performance.now();
  lastSeq = status.last_seq;
  const alarms = status.alarms.length ? counted(status.alarms.length, "alarm") : "No alarms";
  if (!["ready", "busy"].includes(status.state)) {
    return [status.state.toUpperCase(), status.state === "fault" ? "fail" : "idle", alarms];
  }
  return performance.now() - lastCellAt < RUNNING_MS ? ["RUNNING", "pass", alarms] : ["READY", "idle", alarms];
}

function showState(word, tone, detail, alarms, isStale) {
  byId("state").className = tone;
  showFigure("state", word, "", detail);
  document.body.classList.toggle("stale", isStale);
  const rows = alarms.map(({ code, message, stops_line: stops }) =>
    make("li", { className: stops ? "fail" : "" }, make("b", {}, code), message));
  const signature = JSON.stringify(alarms);
  if (byId("alarms").dataset.shown !== signature) byId("alarms").replaceChildren(...rows);
  byId("alarms").dataset.shown = signature;
}

function showStation(view) {
  const { status } = view;
  const alarms = view.gone ? [] : [...status.alarms];
  if (view.store_problem) alarms.push({ code: "store_unreadable", message: view.store_problem });
  showState(...stateOf(view), alarms, view.gone);
  document.title = byId("station").textContent = view.station;
  const facts = status ? [`Recipe ${status.recipe.name}`] : [];
  if (status && "calibration" in status) {
    facts.push(status.calibration ? `calibrated ${clock(Date.parse(status.calibration.time) / 1000)}` : "not calibrated");
  }
  if (view.overview) facts.push(`results of ${clock(view.overview.from_s)} to ${clock(view.overview.to_s)}`);
  byId("facts").textContent = facts.join(" · ");
}

// The span's figures and charts

function showFigure(id, text, unit, detail) {
  byId(id).querySelector("strong").replaceChildren(text, make("small", {}, text === "–" ? "" : unit));
  byId(id).querySelector("span").textContent = detail;
}

function showSummary(overview) {
  if (!overview) {
    for (const id of ["yield", "efficiency", "pace", "retests"]) showFigure(id, "–", "", "");
    return;
  }
  const { pass, fail, retest } = overview.verdicts;
  showFigure("yield", number(overview.yield_pct, 1), "%", `${number(pass)} pass, ${number(fail)} fail`);
  showFigure("efficiency", number(overview.efficiency_pct, 2), "%", "mean of the passes");
  showFigure("pace", number(overview.cells_per_hour), "", `over ${counted(overview.cells, "test")}`);
  showFigure("retests", number((100 * retest) / overview.cells, 1), "%", `${number(retest)} of ${number(overview.cells)}`);
}

// Titles a panel and fills it, or says why there is nothing to fill it with.
function panel(id, title, detail, whyEmpty, fill) {
  const [heading, body] = byId(id).children;
  heading.replaceChildren(title, make("small", {}, detail));
  body.classList.toggle("empty", Boolean(whyEmpty));
  body.dataset.empty = whyEmpty || "";
  if (body.matches(".rows")) body.replaceChildren(...(whyEmpty ? [] : fill()));
  else if (!whyEmpty) fill(body);
}

function showPanels({ trends, cycle, bins, causes, rejects, pile_up: pileUp }, budgetMs) {
  for (let index = 0; index < TRENDS; index++) byId(`trend-${index}`).hidden = index >= trends.length;
  trends.forEach((trend, index) => {
    const limits = trend.of_average ? " · limits of the average" : trend.limits ? " · limits at 3σ" : "";
    panel(`trend-${index}`, trend.title, trend.unit + limits, null, (chart) => charts.drawTrend(chart, trend));
  });
  panel("cycle", "Cycle time", budgetMs ? `ms · budget ${number(budgetMs)}` : "ms", !cycle.seq.length && "No cell was timed",
    (chart) => charts.drawCycle(chart, cycle, budgetMs));

  const prefix = charts.sharedPrefix(bins.map((bin) => bin.name));
  panel("bins", "Bins", prefix ? `cells in ${prefix}…` : "cells", !bins.length && "No cell has passed",
    (chart) => charts.drawBins(chart, bins, prefix));
  panel("pile-up", "Where defects lie", `on ${number(pileUp.with_defects)} of ${counted(pileUp.searched, "wafer")}`,
    !pileUp.searched && "No cell was imaged", (chart) => charts.drawPileUp(chart, pileUp));

  const noRejects = !rejects.length && "Every cell has passed";
  panel("causes", "Reject and retest causes", "cells", noRejects, () => causes.map((cause) =>
    make("div", { className: cause.verdict },
      make("span", { title: cause.name }, cause.name),
      make("i", { style: { width: `${(100 * cause.cells) / causes[0].cells}%` } }),
      make("b", {}, number(cause.cells)))));
  panel("rejects", "Latest rejects and retests", "", noRejects, () => rejects.map((cell) =>
    make("a", { href: `cell?seq=${cell.seq}`, className: cell.verdict },
      make("span", { className: "typed" }, cell.cell_id),
      make("span", {}, cell.cause))));
}

// The latest cell

function mapFigure(map, boxes) {
  const inPercent = (box) => Object.fromEntries(Object.entries(box).map(([side, value]) => [side, `${value}%`]));
  return make("figure", {},
    make("figcaption", {}, map.title),
    make("div", { className: "frame" },
      make("img", { src: map.png, alt: map.title, decoding: "sync", width: map.width_px, height: map.height_px }),
      ...boxes.map((box) => make("div", { className: "box", style: inPercent(box) }))),
    make("div", { className: "colour-bar", style: { background: map.gradient } }),
    make("div", { className: "ticks" }, make("span", {}, map.ticks[0]), make("span", {}, `${map.ticks[2]} ${map.unit}`)));
}

function showLatest(cell) {
  byId("latest").className = cell.verdict;
  byId("latest-link").href = `cell?seq=${cell.seq}`;
  byId("latest-id").textContent = cell.cell_id;
  byId("latest-verdict").textContent = cell.verdict.toUpperCase();
  byId("latest-cause").textContent = [cell.bin && `Bin ${cell.bin}`, cell.reasons[0]?.message].filter(Boolean).join(": ");
  byId("latest-figures").replaceChildren(...cell.figures.map(({ label, text, unit }) =>
    make("div", {}, make("dt", {}, label), make("dd", {}, text, make("small", {}, unit)))));
  byId("latest-maps").replaceChildren(...cell.maps.map((map) => mapFigure(map, cell.boxes)));

  const { iv, iv_corrected: corrected, rs_j: resistance } = cell.curves;
  byId("latest-rs").hidden = !resistance;
  if (resistance) {
    panel("latest-rs", "Rs(J)", "Ω·cm² against mA/cm²", null, (chart) => charts.drawResistance(chart, resistance));
  }
  panel("latest-iv", "I-V", corrected ? "A against V · dotted: corrected for Rs" : "A against V",
    !iv && "This test gave no curve", (chart) => charts.drawCurves(chart, cell.curves));
}

// Keeping up

const spanLinks = [...byId("spans").children];
const chosenSpan = () => spanLinks.find((link) => link.hash === location.hash) ?? spanLinks[0];
const drawn = new Map();
let lastView = null;

// Drawing is what costs the browser time, and a redrawn list loses the click that was under way.
function ifChanged(name, content, show) {
  const main = document.querySelector("main");
  const signature = JSON.stringify([content, main.clientWidth, main.clientHeight]);
  if (drawn.get(name) !== signature) show();
  drawn.set(name, signature);
}

function showResults({ overview, latest, status, store_problem: problem }) {
  showSummary(overview);
  const hasResults = Boolean(overview && latest);
  document.querySelector("main").hidden = !hasResults;
  byId("waiting").hidden = hasResults || Boolean(problem);
  if (!hasResults) return;
  const budgetMs = status?.budget_ms.cycle;
  ifChanged("panels", [overview, budgetMs], () => showPanels(overview, budgetMs));
  ifChanged("latest", latest, () => showLatest(latest));
}

async function ask(path, query) {
  try {
    const reply = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  const span = chosenSpan();
  for (const link of spanLinks) link.setAttribute("aria-current", link === span);
  const view = await ask("api/view", { span: span.hash.slice(1) });
  if (span !== chosenSpan()) return;
  if (!view) return showState("PAGE OFFLINE", "fail", "tester dashboard does not answer", [], true);
  lastView = view;
  showStation(view);
  showResults(view);
}

async function keepUp() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepUp, REFRESH_MS);
  }
}

async function suggestIds() {
  const prefix = byId("search").value;
  const ids = (prefix && (await ask("api/ids", { prefix }))) || [];
  if (prefix === byId("search").value) byId("ids").replaceChildren(...ids.map((value) => make("option", { value })));
}

byId("search").addEventListener("input", suggestIds);
addEventListener("hashchange", refresh);
addEventListener("resize", () => lastView && showResults(lastView));
suggestIds(); // The field takes text while this script is still loading.
keepUp();
