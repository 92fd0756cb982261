// The table of cells. Each row holds the cell's strip of the band, so the rows form the band chart.
// Only one page of rows exists at a time, however large the network is.

import { drawOverview } from "./charts.js";
import { byId, delay, element, fill, number, percent, setText, span, whole } from "./text.js";

const PAGE_ROWS = 25;
const SVG = "http://www.w3.org/2000/svg";
const RADIO_WORDS = {
  confirmed: "✓ confirmed",
  pending: "switching",
  unconfirmed: "▲ unconfirmed",
  refused: "▲ refused",
  unknown: "no word",
};
const byName = new Intl.Collator("en", { numeric: true }).compare;
const tenths = (load) => Math.floor(10 * Math.min(load ?? 0, 1));
const SORT_KEYS = {
  cell: () => 0,
  share: (cell) => cell.share ?? -1,
  load: (cell) => (cell.short ? 1e9 : 0) + (cell.load ?? -1),
  utilised: (cell) => cell.measured_load ?? -1,
  delay: (cell) => cell.reported_delay_s ?? cell.predicted_delay_s ?? (cell.short ? 1e9 : -1),
  // Where only a page of cells shows, it should be the busy ones; by tenths, so that rows stay put.
  trouble: (cell, paged) => 40 * radioTrouble(cell) + 20 * (cell.short || congested(cell)) + paged * tenths(cell.load),
};

const view = { status: null, sort: "trouble", reversed: false, page: 0 };

export const radioTrouble = (cell) =>
  cell.silent || cell.duplicate || cell.unsolved || cell.doubted ||
  ["unconfirmed", "refused"].includes(cell.confirmation);

const congested = (cell) => Boolean(cell.saturated || cell.backlog_growing);

export function showCells(status) {
  view.status = status;
  render();
}

export function findCell(id) {
  byId("filter").value = id;
  view.page = 0;
  render();
}

function render() {
  const { status } = view;
  const cells = chosen(status.cells);
  const lastPage = Math.max(0, Math.ceil(cells.length / PAGE_ROWS) - 1);
  view.page = Math.min(Math.max(view.page, 0), lastPage);
  const first = view.page * PAGE_ROWS;
  const page = cells.slice(first, first + PAGE_ROWS);
  const edges = [0];
  for (const share of status.block_shares) edges.push(edges.at(-1) + share);

  fill(byId("rows"), page, newRow, (row, cell) => showRow(row, cell, edges));
  const letters = status.cells.reduce((longest, cell) => Math.max(longest, cell.cell.length), 4);
  byId("cells").style.setProperty("--letters", Math.min(letters, 16));
  setText(byId("band-top"), `${number(status.bandwidth_hz / 1e6)} MHz`);
  setText(byId("count"), countText(first, page.length, cells.length, status.cells.length));
  byId("cells").classList.toggle("unmeasured", !status.cells.some((cell) => cell.measured_load != null));
  byId("key-radio").hidden = !page.some(differs);
  byId("key-predicted").hidden = !page.some(onlyPredicted);
  byId("pager").hidden = byId("overview").hidden = lastPage === 0;
  byId("previous").setAttribute("aria-disabled", view.page === 0);
  byId("next").setAttribute("aria-disabled", view.page === lastPage);
  if (lastPage > 0) {
    const group = drawOverview(byId("overview-canvas"), cells, status.block_shares.length);
    setText(
      byId("overview-note"),
      `All ${whole(cells.length)} cells in the table's order, ${group} to a column; frequency upwards.`,
    );
  }
}

function chosen(cells) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const key = (cell) => SORT_KEYS[view.sort](cell, cells.length > PAGE_ROWS);
  const exact = (cell) => cell.cell.toLowerCase() === wanted;
  const sign = view.reversed ? -1 : 1;
  return cells
    .filter((cell) => cell.cell.toLowerCase().includes(wanted))
    .sort((a, b) => exact(b) - exact(a) || sign * (key(b) - key(a) || byName(a.cell, b.cell)));
}

function countText(first, shown, matching, all) {
  if (all === 0) return "No cell has reported yet";
  if (matching === 0) return "No cell has that in its id";
  const range = `${whole(first + 1)}–${whole(first + shown)} of ${whole(matching)}`;
  return matching < all ? `${range} that match` : range;
}

// Not while a radio is switching: that would flash at every change.
const differs = (cell) =>
  cell.confirmation !== "pending" && cell.radio_mask != null && cell.radio_mask !== cell.mask;
const onlyPredicted = (cell) => cell.reported_delay_s == null && cell.predicted_delay_s != null;

function newRow() {
  const strip = document.createElementNS(SVG, "svg");
  strip.setAttribute("viewBox", "0 0 1 1");
  strip.setAttribute("preserveAspectRatio", "none");
  strip.setAttribute("role", "img");
  for (const name of ["planned", "used", "grid"]) {
    strip.appendChild(document.createElementNS(SVG, "path")).classList.add(name);
  }
  const name = element("th", "name");
  name.scope = "row";
  return element(
    "tr",
    "",
    name,
    element("td", "band", strip),
    element("td", "share"),
    element("td", "load", element("span"), element("span", "meter", element("i"))),
    element("td", "utilised"),
    element("td", "delay"),
    element("td", "radio", element("span"), element("small")),
  );
}

function showRow(row, cell, edges) {
  const [name, band, share, load, utilised, time, radio] = row.children;
  setText(name, cell.cell);
  showStrip(band.firstChild, cell, edges);
  setText(share, percent(cell.share));

  load.className = `load ${cell.short ? "critical" : cell.load >= 0.9 ? "warning" : ""}`;
  load.querySelector("i").style.width = `${100 * Math.min(cell.load ?? +cell.short, 1)}%`;
  setText(load.firstChild, percent(cell.load));

  utilised.className = `utilised ${congested(cell) || cell.model_mismatch ? "warning" : ""}`;
  setText(utilised, `${cell.model_mismatch ? "▲ " : ""}${percent(cell.measured_load)}`);
  utilised.title = cell.calibration == null ? "" : `rates scaled by ${number(cell.calibration)}`;

  const predicted = delay(cell.predicted_delay_s);
  setText(time, onlyPredicted(cell) ? `≈ ${predicted}` : delay(cell.reported_delay_s));
  time.title = `measured ${delay(cell.reported_delay_s)}, predicted ${predicted}`;

  const silence = cell.report_age_s == null ? "never heard" : `silent ${span(cell.report_age_s)}`;
  radio.className = `radio ${radioTrouble(cell) ? "warning" : ""}`;
  setText(radio.firstChild, cell.silent ? `▲ ${silence}` : RADIO_WORDS[cell.confirmation]);
  const offset = cell.power_offset_db;
  const power = Math.abs(offset) >= 0.05 && `${offset > 0 ? "+" : ""}${offset.toFixed(1)} dB`;
  const bias = cell.handover_offset_db;
  const handover = bias && `handover ${bias > 0 ? "+" : "−"}${Math.abs(bias)} dB`;
  const remarks = [cell.pinned && "pinned", power, handover, cell.error];
  setText(radio.lastChild, remarks.filter(Boolean).join(", "));
}

function showStrip(strip, cell, edges) {
  const [planned, used, grid] = strip.children;
  // Just after a change of carrier, a radio's mask belongs to another grid.
  const runs = (mask) =>
    mask?.length === edges.length - 1
      ? [...mask.matchAll(/1+/g)].map((run) => [run.index, run.index + run[0].length])
      : [];
  const bars = (mask, top) =>
    runs(mask).map(([from, to]) => `M${edges[from]} ${top}H${edges[to]}V1H${edges[from]}Z`).join("");
  planned.setAttribute("d", bars(cell.mask, 0));
  used.setAttribute("d", differs(cell) ? bars(cell.radio_mask, 0.75) : "");
  const lines = edges.length <= 36 ? edges.slice(1, -1) : [];
  grid.setAttribute("d", lines.map((x) => `M${x} 0V1`).join(""));
  const ranges = runs(cell.mask).map(([from, to]) => (to - from > 1 ? `${from} to ${to - 1}` : from));
  strip.setAttribute("aria-label", ranges.length ? `blocks ${ranges.join(", ")}` : "no mask yet");
}

byId("filter").addEventListener("input", (event) => findCell(event.target.value));
for (const [id, step] of [["previous", -1], ["next", 1]]) {
  byId(id).addEventListener("click", () => {
    view.page += step;
    render();
  });
}
for (const button of document.querySelectorAll("[data-sort]")) {
  button.addEventListener("click", () => {
    view.reversed = view.sort === button.dataset.sort && !view.reversed;
    view.sort = button.dataset.sort;
    view.page = 0;
    document.querySelector("[aria-sort]").removeAttribute("aria-sort");
    const ascending = (view.sort === "cell") !== view.reversed;
    button.parentNode.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    render();
  });
}
