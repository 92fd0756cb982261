// Asks the controller for its status, again and again, and says plainly when no answer comes.

import { findCell, radioTrouble, showCells } from "./cells.js";
import { drawHistory, drawMap, placed } from "./charts.js";
import { ago, byId, delay, element, fill, number, percent, setText, span, whole } from "./text.js";

const POLL_MS = 1000;
const PATIENCE_MS = 4000;
const MOST_BOTTLENECKS = 3;
const MOST_EXACT_CELLS = 20;
const MOST_DECISIONS = 6;
const TITLES = { ok: "well", waiting: "waiting", warning: "warning", critical: "CRITICAL", lost: "LOST" };

let status = null;
let answeredAt = 0;
let paused = false;
let spots = [];

async function poll() {
  const askedAt = performance.now();
  if (!paused) {
    const answer = await ask();
    if (!paused && answer) {
      [status, answeredAt] = [answer, performance.now()];
      showVerdict();
      showData();
    } else if (!paused) showLost();
  }
  // A large network is asked less often, so that its page never keeps the controller busy.
  setTimeout(poll, Math.min(Math.max(POLL_MS, 5 * (performance.now() - askedAt)), 5 * POLL_MS));
}

async function ask() {
  try {
    const response = await fetch("api/v1/status", { signal: AbortSignal.timeout(PATIENCE_MS) });
    const answer = response.ok ? await response.json() : null;
    return answer?.v === 1 ? answer : null;
  } catch {
    return null;
  }
}

function announce(health, summary, problems, why, freshness) {
  byId("verdict").dataset.health = health;
  document.title = `bandplan: ${paused ? "paused" : TITLES[health]}`;
  setText(byId("summary"), summary);
  const newProblem = () => element("li", "", element("b"), element("span"));
  fill(byId("problems"), problems, newProblem, (item, { text, remedy }) => {
    setText(item.firstChild, text === summary ? "" : text);
    setText(item.lastChild, remedy);
  });
  setText(byId("why"), why);
  byId("why").hidden = !why;
  setText(byId("freshness"), freshness);
  byId("data").classList.toggle("stale", health === "lost");
}

function showLost() {
  const age = span((performance.now() - answeredAt) / 1000);
  const remedy = "Cells hold their masks. Check that it runs; this page keeps asking.";
  const why = status ? `What you see below is ${age} old.` : "";
  announce("lost", "The controller does not answer.", [{ text: "", remedy }], why, "Not live");
}

function showVerdict() {
  const change = status.decisions.find((decision) => decision.action === "replanned");
  const reason = change && `Last change, ${ago(change.age_s)}: ${change.reason}`;
  const why = [reason ?? status.decisions[0]?.reason, ...(status.plan?.notes ?? [])];
  const link = status.mqtt_connected ? "Live, broker connected" : "Live, NO BROKER";
  announce(status.health, status.summary, status.problems, why.filter((text) => text && text !== status.summary).join(" "), link);
}

function showData() {
  byId("data").hidden = false;
  const setup = [
    status.scheme,
    `${number(status.bandwidth_hz / 1e6)} MHz in ${status.block_shares.length} blocks`,
    `every ${number(status.period_s)} s`,
    status.dry_run && "DRY RUN",
    status.role === "standby" && "STANDBY",
  ];
  setText(byId("setup"), setup.filter(Boolean).join(" · "));
  setText(byId("version"), `Version ${status.version}, up ${span(status.uptime_s)}`);
  showFigures(status.plan, status.cells);
  showCells(status);
  showDecisions(status.decisions.slice(0, MOST_DECISIONS));
  drawHistory(byId("history"), status.history);
  const places = placed(status.cells);
  byId("map-card").hidden = places.length === 0;
  if (places.length) spots = drawMap(byId("map"), places, (cell) => cell.short || radioTrouble(cell));
}

function showFigure(id, value, note, tone = "") {
  setText(byId(id), value);
  byId(id).className = `big ${tone}`;
  setText(byId(`${id}-note`), note);
}

function showFigures(plan, cells) {
  const [measured, predicted] = [plan?.reported_delay_s, plan?.predicted_delay_s];
  const forecast = predicted == null ? "none predicted" : `${delay(predicted)} predicted`;
  if (measured != null) showFigure("delay", delay(measured), `measured; ${forecast}`);
  else showFigure("delay", delay(predicted), predicted == null ? "" : "predicted; no cell measures it");

  const headroom = plan?.headroom;
  if (headroom == null) showFigure("headroom", "–", plan ? "there is no traffic" : "");
  else {
    const worry = status.problems.find(({ kind }) => kind === "overloaded" || kind === "low_headroom");
    const growth = `${cells.length > MOST_EXACT_CELLS ? "at least " : ""}${percent(headroom - 1)}`;
    let note = headroom >= 10 ? "traffic is light" : `all traffic could grow by ${growth}`;
    if (headroom < 1) note = `${percent(headroom)} of the traffic is sure to fit`;
    if (!plan.calibrated) note = `uncalibrated; ${note}`;
    showFigure("headroom", `${number(headroom)}×`, note, worry?.severity);
  }

  const count = (word) => cells.filter((cell) => cell.confirmation === word).length;
  const rest = Object.entries({ refused: "refused", unconfirmed: "overdue", pending: "switching", unknown: "no word" })
    .filter(([word]) => count(word))
    .map(([word, text]) => `${whole(count(word))} ${text}`);
  const id = plan?.plan_id == null ? "" : `plan ${plan.plan_id}`;
  const tone = count("refused") + count("unconfirmed") ? "warning" : "";
  if (status.dry_run) showFigure("confirmed", "–", "a dry run commands no cell");
  else showFigure("confirmed", `${whole(count("confirmed"))} of ${whole(cells.length)}`, rest.join(", ") || id, tone);

  const limiting = plan?.bottleneck_cells ?? [];
  fill(byId("bottlenecks"), limiting.slice(0, MOST_BOTTLENECKS), newCellButton, setText);
  const more = limiting.length > MOST_BOTTLENECKS;
  const note = more ? `the tightest of ${whole(limiting.length)}` : "what limits the headroom";
  setText(byId("bottlenecks-note"), limiting.length ? note : "none");
}

function newCellButton() {
  const button = element("button");
  button.type = "button";
  button.addEventListener("click", () => {
    findCell(button.textContent);
    byId("filter").focus();
  });
  return button;
}

function showDecisions(decisions) {
  const newItem = () => element("li", "", element("span", "age"), element("span"));
  fill(byId("decisions"), decisions, newItem, (item, { age_s, action, reason, periods }) => {
    item.dataset.action = action;
    setText(item.firstChild, ago(age_s));
    setText(item.lastChild, periods > 1 ? `${reason} (${whole(periods)} periods)` : reason);
  });
}

function pointedAt({ offsetX, offsetY }) {
  const distance = (spot) => Math.hypot(spot.x - offsetX, spot.y - offsetY);
  return spots.filter((spot) => distance(spot) < 14).sort((a, b) => distance(a) - distance(b))[0]?.cell;
}

byId("map").addEventListener("pointermove", (event) => {
  const cell = pointedAt(event);
  event.target.title = cell ? `${cell.cell}: load ${percent(cell.load)}` : "";
  event.target.style.cursor = cell ? "pointer" : "";
});
byId("map").addEventListener("click", (event) => findCell(pointedAt(event)?.cell ?? ""));

byId("pause").addEventListener("click", (event) => {
  paused = !paused;
  setText(event.target, paused ? "Resume" : "Pause");
  const summary = paused ? `Paused at ${new Date().toLocaleTimeString()}; this is not live.` : "Asking the controller…";
  announce("waiting", summary, [], "", "Not live");
});
addEventListener("resize", () => status && showData());

poll();
