// The drawings: delay over time, the map, and the band of a whole city. Canvas keeps them quick.

import { delay, number, span, whole } from "./text.js";

const METRES_PER_DEGREE = 111_195;
const WIDEST_LINEAR_RANGE = 30;
const MOST_NAMED_CELLS = 30;
const MOST_OVERVIEW_COLUMNS = 125;

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

// The largest of 1, 2, 5, 10, 20, ... that is at most `value`.
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}

function blank(canvas) {
  const { width, height } = canvas.getBoundingClientRect();
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = pen.lineCap = "round";
  pen.fillStyle = colour("soft");
  return { pen, width, height };
}

// From zero; but by powers of ten when one spike would otherwise flatten all the rest.
function delayAxis(low, high) {
  const upTo = (count, tick) => Array.from({ length: count + 1 }, (_, i) => tick(i));
  if (high < WIDEST_LINEAR_RANGE * low) {
    const step = roundDown(high / 2);
    const ticks = upTo(Math.ceil(high / step), (i) => i * step);
    return { ticks, level: (value) => value / ticks.at(-1) };
  }
  const last = Math.ceil(Math.log10(high));
  const first = Math.max(Math.floor(Math.log10(low)), last - 6);
  const level = (value) => Math.max(Math.log10(value) - first, 0) / (last - first);
  return { ticks: upTo(last - first, (i) => 10 ** (first + i)), level };
}

export function drawHistory(canvas, history) {
  const { pen, width, height } = blank(canvas);
  const values = history.flatMap((s) => [s.reported_delay_s, s.predicted_delay_s]).filter((v) => v > 0);
  if (values.length === 0) {
    pen.textAlign = "center";
    pen.fillText("No delay to show yet", width / 2, height / 2);
    canvas.setAttribute("aria-label", "No delay to show yet");
    return;
  }
  const { ticks, level } = delayAxis(least(values), most(values));
  const window_s = Math.max(history[0].age_s, 10);
  const [left, right, top, bottom] = [56, width - 4, 8, height - 22];
  const x = (age_s) => right - ((right - left) * age_s) / window_s;
  const y = (value) => bottom - (bottom - top) * level(value);

  pen.textAlign = "right";
  pen.strokeStyle = colour("line");
  for (const tick of ticks) {
    pen.fillText(tick ? delay(tick) : "0", left - 8, y(tick));
    pen.stroke(new Path2D(`M${left} ${Math.round(y(tick)) + 0.5}H${right}`));
  }
  pen.fillText("now", right, height - 8);
  pen.textAlign = "left";
  pen.fillText(`${span(window_s)} ago`, left, height - 8);

  for (const [key, name, dash, thickness] of [
    ["predicted_delay_s", "soft", [4, 4], 1.25],
    ["reported_delay_s", "band", [], 2],
  ]) {
    // A period without a figure breaks the line: an overloaded network has no predicted delay.
    const moves = history.map((sample, i) => {
      if (sample[key] == null) return "";
      const point = `${x(sample.age_s)} ${y(sample[key])}`;
      return history[i - 1]?.[key] == null ? `M${point}h0.1` : `L${point}`;
    });
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: thickness });
    pen.setLineDash(dash);
    pen.stroke(new Path2D(moves.join("")));
  }
  canvas.setAttribute(
    "aria-label",
    `Mean delay in the last ${span(window_s)}: between ${delay(least(values))} and ${delay(most(values))}`,
  );
}

// Positions in metres east and north. Two kinds of position share no frame, so the commoner wins.
export function placed(cells) {
  const having = (a, b) => cells.filter(({ position: p }) => p?.[a] != null && p?.[b] != null);
  const [onEarth, onPlane] = [having("lat", "lon"), having("x_m", "y_m")];
  if (onEarth.length <= onPlane.length) {
    return onPlane.map((cell) => ({ cell, east: cell.position.x_m, north: cell.position.y_m }));
  }
  const { lat, lon } = onEarth[0].position;
  const shrink = Math.cos((lat * Math.PI) / 180);
  return onEarth.map((cell) => ({
    cell,
    east: (((cell.position.lon - lon + 540) % 360) - 180) * shrink * METRES_PER_DEGREE,
    north: (cell.position.lat - lat) * METRES_PER_DEGREE,
  }));
}

// Returns where each cell was drawn, for the pointer.
export function drawMap(canvas, places, inTrouble) {
  const { pen, width, height } = blank(canvas);
  const [west, east] = [least, most].map((end) => end(places.map((p) => p.east)));
  const [south, north] = [least, most].map((end) => end(places.map((p) => p.north)));
  const scale = Math.min((width - 64) / (east - west || 100), (height - 64) / (north - south || 100));
  const radius = Math.min(9, Math.max(2, 80 / Math.sqrt(places.length)));
  const spots = places.map((place) => ({
    cell: place.cell,
    x: width / 2 + scale * (place.east - (west + east) / 2),
    y: height / 2 - 12 - scale * (place.north - (south + north) / 2),
  }));
  fanOut(spots, radius);
  spots.sort((a, b) => inTrouble(a.cell) - inTrouble(b.cell) || a.cell.load - b.cell.load);

  const [pale, deep, mark, ink, soft] = ["pale", "deep", "mark", "ink", "soft"].map(colour);
  for (const { cell, x, y } of spots) {
    if (inTrouble(cell)) {
      const r = Math.max(1.3 * radius, 5);
      const diamond = new Path2D(`M${x} ${y - r}l${r} ${r}l${-r} ${r}l${-r} ${-r}Z`);
      Object.assign(pen, { fillStyle: mark, strokeStyle: ink, lineWidth: 1 });
      pen.fill(diamond);
      pen.stroke(diamond);
      continue;
    }
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: pale, strokeStyle: soft, lineWidth: radius / 12 });
    pen.fill();
    Object.assign(pen, { fillStyle: deep, globalAlpha: Math.min(cell.load ?? 0, 1) });
    pen.fill();
    pen.globalAlpha = 1;
    pen.stroke();
  }
  pen.fillStyle = soft;
  if (spots.length <= MOST_NAMED_CELLS) nameSpots(pen, spots, radius, width);

  const bar_m = roundDown(width / 4 / scale);
  Object.assign(pen, { strokeStyle: soft, lineWidth: 1, textAlign: "left" });
  pen.stroke(new Path2D(`M1 ${height - 10}v4h${bar_m * scale}v-4`));
  const length = bar_m < 1000 ? `${number(bar_m)} m` : `${number(bar_m / 1000)} km`;
  pen.fillText(length, bar_m * scale + 8, height - 8);
  canvas.setAttribute("aria-label", `Map of ${whole(spots.length)} cells, shaded by load`);
  return spots;
}

// The sectors of one mast would hide each other.
function fanOut(spots, radius) {
  const masts = new Map();
  for (const spot of spots) {
    const key = `${spot.x} ${spot.y}`;
    if (!masts.has(key)) masts.set(key, []);
    masts.get(key).push(spot);
  }
  for (const sectors of masts.values()) {
    if (sectors.length === 1) continue;
    sectors.forEach((spot, i) => {
      spot.x += radius * Math.sin((2 * Math.PI * i) / sectors.length);
      spot.y -= radius * Math.cos((2 * Math.PI * i) / sectors.length);
    });
  }
}

// A name goes under its cell, over it or beside it; or nowhere, for it never covers another.
function nameSpots(pen, spots, radius, width) {
  const taken = spots.map(({ x, y }) => ({ x, y, half: radius }));
  pen.textAlign = "center";
  for (const spot of spots.toSorted((a, b) => a.x - b.x || a.y - b.y)) {
    const half = pen.measureText(spot.cell.cell).width / 2;
    const [down, right] = [radius + 9, radius + 4 + half];
    const isFree = ({ x, y }) =>
      x >= half &&
      x <= width - half &&
      taken.every((t) => Math.abs(t.x - x) > t.half + half || Math.abs(t.y - y) > 14);
    const place = [[0, down], [0, -down], [right, 0], [-right, 0]]
      .map(([dx, dy]) => ({ x: spot.x + dx, y: spot.y + dy, half }))
      .find(isFree);
    if (!place) continue;
    taken.push(place);
    pen.fillText(spot.cell.cell, place.x, place.y);
  }
}

// A column for each group of cells, shaded by how many of them hold the block; the style sheet
// stretches it. Returns the size of a group.
export function drawOverview(canvas, cells, blocks) {
  const group = Math.ceil(cells.length / MOST_OVERVIEW_COLUMNS);
  canvas.width = Math.ceil(cells.length / group);
  canvas.height = Math.max(blocks, 1);
  const pen = canvas.getContext("2d");
  pen.fillStyle = colour("band");
  for (let x = 0; x < canvas.width; x++) {
    const masks = cells.slice(x * group, (x + 1) * group).map((cell) => cell.mask ?? "");
    for (let block = 0; block < blocks; block++) {
      pen.globalAlpha = masks.filter((mask) => mask[block] === "1").length / masks.length;
      pen.fillRect(x, blocks - 1 - block, 1, 1);
    }
  }
  return group;
}
