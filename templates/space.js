"use strict";
// Draws the points of a feasible space on a canvas, in two or three of its quantities.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const canvas = element("plot"), pen = canvas.getContext("2d");
const count = data.components.length;
const columns = data.columns.map((column) => {
  const bytes = new DataView(Uint8Array.from(atob(column.steps), (c) => c.charCodeAt(0)).buffer);
  const values = Float64Array.from({ length: count }, (_, k) => column.low + column.step * bytes.getUint16(2 * k, true));
  return { label: column.label, values };
});
const cost = columns.at(-1);
const colours = data.colours.map((rgb) => `rgb(${rgb})`);
const HOME = { turn: 2.65, tilt: 0.4, zoom: 1, right: 0, down: 0 };
const screenX = new Float32Array(count), screenY = new Float32Array(count), depth = new Float32Array(count);
let camera = { ...HOME }, visible = [], waiting = false;

function range(values, rows) {
  let low = Infinity, high = -Infinity;
  for (const row of rows) { low = Math.min(low, values[row]); high = Math.max(high, values[row]); }
  const margin = high - low > 1e-6 * Math.max(1, Math.abs(low)) ? 0 : 0.01 * Math.max(1, Math.abs(low));
  return [low - margin, high + margin];
}

function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 6.5);
  const found = [];
  for (let k = Math.ceil(low / step - 1e-6); k * step <= high + 1e-6 * step; k++) found.push(k * step);
  return found;
}

const short = (value, digits = 8) => String(Number(value.toPrecision(digits)));
const share = (value, [low, high]) => (value - low) / (high - low);

// From the cube of side 1 round the origin to [pixels right, pixels down, nearness].
function projection(solid, width, height) {
  const { turn, tilt, zoom, right, down } = camera, x0 = (width - 50) / 2 + right, y0 = height / 2 - 15 + down;
  if (!solid) return (x, y) => [x0 + zoom * (width - 230) * x, y0 - zoom * (height - 100) * y, 0];
  const size = 0.58 * zoom * Math.min(width - 150, height);
  const [c, s, ct, st] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
  return (x, y, z) => {
    const away = y * c - x * s;
    return [x0 + size * (x * c + y * s), y0 - size * (z * ct + away * st), z * st - away * ct];
  };
}

function line(from, to) {
  pen.beginPath(); pen.moveTo(from[0], from[1]); pen.lineTo(to[0], to[1]); pen.stroke();
}

function drawAxes(axes, ranges, place) {
  const solid = axes.length === 3, sides = [-0.5, 0.5];
  pen.textAlign = "center"; pen.textBaseline = "middle"; pen.fillStyle = "#1c2430"; pen.strokeStyle = "#dde2e8";
  axes.forEach((axis, k) => {
    const edges = sides.flatMap((a) => (solid ? sides.map((b) => [a, b]) : [[a]]));
    const along = (edge, t) => place(...edge.slice(0, k), t, ...edge.slice(k));
    for (const edge of edges) line(along(edge, -0.5), along(edge, 0.5));
    // An upright axis is labelled on its leftmost edge, and the others on their lowest.
    const upright = k === axes.length - 1, merit = (edge) => (upright ? -along(edge, 0)[0] : along(edge, 0)[1]);
    const edge = edges.reduce((best, next) => (merit(next) > merit(best) ? next : best));
    const [from, to, centre] = [along(edge, -0.5), along(edge, 0.5), place(0, 0, 0)];
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
    if (length < 40) return;
    let normal = [(to[1] - from[1]) / length, (from[0] - to[0]) / length];
    if (normal[0] * (from[0] - centre[0]) + normal[1] * (from[1] - centre[1]) < 0) normal = normal.map((v) => -v);
    for (const value of ticks(ranges[k])) {
      const t = share(value, ranges[k]) - 0.5, at = along(edge, t);
      line(at, solid ? [at[0] + 6 * normal[0], at[1] + 6 * normal[1]] : along([0.5], t));
      pen.fillText(short(value), at[0] + 24 * normal[0], at[1] + 15 * normal[1]);
    }
    const middle = along(edge, 0);
    pen.save();
    pen.translate(middle[0] + 60 * normal[0], middle[1] + 42 * normal[1]);
    if (upright) pen.rotate(-Math.PI / 2);
    pen.fillText(axis.label, 0, 0);
    pen.restore();
  });
}

function drawScale(costs, width, height) {
  const top = 50, length = height - 120, left = width - 85, part = length / colours.length;
  pen.clearRect(left - 10, top - 35, 95, length + 50);
  colours.forEach((colour, k) => { pen.fillStyle = colour; pen.fillRect(left, top + length - (k + 1) * part, 14, part + 1); });
  pen.fillStyle = "#1c2430"; pen.textAlign = "left";
  pen.fillText(cost.label, left - 5, top - 20);
  for (const value of ticks(costs)) pen.fillText(short(value), left + 20, top + length * (1 - share(value, costs)));
}

function draw() {
  waiting = false;
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = window.devicePixelRatio;
  canvas.width = width * ratio; canvas.height = height * ratio;
  pen.scale(ratio, ratio); pen.font = "13px system-ui, sans-serif";
  const axes = [..."xyz"].map((id) => columns[element(id).value]).filter(Boolean);
  const component = Number(element("component").value);
  visible = [...data.components.keys()].filter((row) => !component || data.components[row] === component);
  const ranges = axes.map((axis) => range(axis.values, visible)), costs = range(cost.values, visible);
  const place = projection(axes.length === 3, width, height);
  for (const row of visible) {
    [screenX[row], screenY[row], depth[row]] = place(...axes.map((axis, k) => share(axis.values[row], ranges[k]) - 0.5));
  }
  drawAxes(axes, ranges, place);
  visible.sort((a, b) => depth[a] - depth[b] || cost.values[b] - cost.values[a]);
  const size = visible.length > 5000 ? 2.5 : 4;
  for (const row of visible) {
    pen.fillStyle = colours[Math.round(share(cost.values[row], costs) * (colours.length - 1))];
    pen.fillRect(screenX[row] - size / 2, screenY[row] - size / 2, size, size);
  }
  for (const { row, best } of data.optima.filter(({ row }) => visible.includes(row)).reverse()) {
    const corners = best ? 10 : 3;
    pen.beginPath();
    for (let k = 0; k < corners; k++) {
      const radius = !best ? 10 : k % 2 ? 6 : 14, angle = (2 * Math.PI * k) / corners;
      pen.lineTo(screenX[row] + radius * Math.sin(angle), screenY[row] - radius * Math.cos(angle));
    }
    pen.closePath(); pen.strokeStyle = best ? "red" : "darkorange"; pen.lineWidth = 2; pen.stroke();
  }
  drawScale(costs, width, height);
  element("shown").textContent = `Showing ${visible.length.toLocaleString("en")} of ${data.total.toLocaleString("en")} points.`;
}

function redraw() {
  if (!waiting) { waiting = true; requestAnimationFrame(draw); }
}

function read(x, y) {
  const near = (reach) => (row) => Math.hypot(screenX[row] - x, screenY[row] - y) < reach;
  const optimum = data.optima.map(({ row }) => row).filter((row) => visible.includes(row)).find(near(9));
  const row = optimum ?? visible.findLast(near(4));
  element("readout").textContent = row === undefined ? "" : [
    `${optimum === undefined ? "Point" : "Optimum"} in component ${data.components[row]}`,
    ...[cost, ...columns.slice(0, -1)].map((column) => `${column.label} ${short(Number(column.values[row].toFixed(4)), 5)}`),
  ].join(" · ");
}

[..."xyz"].forEach((id, k) => {
  if (id === "z") element(id).add(new Option("none", "none"));
  columns.forEach((column, index) => element(id).add(new Option(column.label, index)));
  element(id).value = data.view[k] ?? "none";
});
element("component").add(new Option("all", 0));
for (const number of [...new Set(data.components)].sort((a, b) => a - b)) element("component").add(new Option(number, number));
element("controls").addEventListener("change", draw);
element("reset").addEventListener("click", () => { camera = { ...HOME }; draw(); });
window.addEventListener("resize", redraw);
canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
canvas.addEventListener("pointermove", (event) => {
  if (!event.buttons) return read(event.offsetX, event.offsetY);
  if (event.shiftKey || element("z").value === "none") {
    camera.right += event.movementX; camera.down += event.movementY;
  } else {
    camera.turn -= event.movementX / 150;
    camera.tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, camera.tilt + event.movementY / 150));
  }
  redraw();
});
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const zoom = Math.max(0.5, Math.min(100, camera.zoom * Math.exp(-event.deltaY / 500)));
  camera.right *= zoom / camera.zoom; camera.down *= zoom / camera.zoom; camera.zoom = zoom;
  redraw();
}, { passive: false });
draw();
