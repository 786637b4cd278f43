// The interactive map. Names reach the page only as textContent, never as markup.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const count = data.names.length;
const canvas = byId("map");
const levelChoice = byId("level");
const pen = canvas.getContext("2d");

// Okabe and Ito's colours for colour-blind readers, with a darker yellow. Past eight, shapes differ too.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222222", "#d6c81e"];
// From pale to dark, so that the order survives any kind of colour blindness.
const RAMP = ["#d9dee4", "#a9c4dc", "#5f9ccb", "#2166ac", "#2d004b"];
const RAMP_STEPS = [0, 1, 1.5, 2];
const SHAPES = [null, [-1, -1, 1, -1, 1, 1, -1, 1], [0, -1.3, 1.2, 1, -1.2, 1], [0, -1.3, 1.3, 0, 0, 1.3, -1.3, 0]];
// A round normal in the plane holds 90% of its mass within this many standard deviations.
const REACH = 2.146;
// With more edges than this, drawing them all would hide the nodes.
const MOST_DRAWN_EDGES = 3000;
// Where colours repeat, so many of the largest communities in view get their number on the map.
const MOST_NUMBERED = 60;
const VIEW_NOTES = {
  neighbours: "Each node is drawn near those whose positions are most like its own. Gaps between groups have no scale; choose principal axes to see a node's uncertainty as a circle.",
  axes: "The two directions in which the positions differ most. Distances are true, but groups may overlap that differ in other directions. The dashed circle is the chosen node's 90% region, which tends to be too small.",
};

const neighbours = data.names.map(() => []);
for (let e = 0; e < data.edges.length; e += 2) {
  neighbours[data.edges[e]].push(data.edges[e + 1]);
  neighbours[data.edges[e + 1]].push(data.edges[e]);
}
const lowerNames = data.names.map((name) => name.toLowerCase());
const inSeveral = [...data.several.keys()].filter((i) => data.several[i]);
const sortedSds = [...data.sd].sort((a, b) => a - b);
const camera = { x: 0, y: 0, scale: 1, home: 1 };
let places = data.views[data.view];
const favoured = data.levels[data.favoured];
let level = favoured;
// The community that the reader has picked out, if any.
let focus = -1;
let groups = [];
let chosen = -1;
let drawPending = false;

const screenX = (i) => (places[2 * i] - camera.x) * camera.scale + canvas.clientWidth / 2;
const screenY = (i) => (camera.y - places[2 * i + 1]) * camera.scale + canvas.clientHeight / 2;
const markRadius = () => Math.min(7, Math.max(1.2, Math.min(4.5, 110 / Math.sqrt(count))) * Math.max(1, camera.scale / camera.home) ** 0.4);
const styleOf = (k) => ({ colour: COLOURS[k % 8], shape: Math.floor(k / 8) % SHAPES.length });
const labelOf = (i) => data.labels?.names[data.labels.codes[i]];

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text, className: className ?? "" });
}

function paintSwatch(swatch, { colour, shape }) {
  swatch.className = `swatch shape-${shape}`;
  swatch.style.background = colour;
  return swatch;
}

function nodeButton(i) {
  const button = element("button", data.names[i], "node");
  button.dataset.node = i;
  return button;
}

// The nodes of each colour, in the order in which they are drawn.
function regroup() {
  const mode = byId("colour").value;
  const found = new Map();
  const describe = {
    community: (i) => [level.community[i], (k) => ({ name: `${level === favoured ? "community" : "group"} ${k + 1}`, number: k + 1, ...styleOf(k) })],
    label: (i) => [data.labels.codes[i] ?? -1, (k) => (k < 0 ? { name: "no label", colour: "#c8cdd2", shape: 0 } : { name: data.labels.names[k], ...styleOf(k) })],
    mismatch: (i) => [
      RAMP_STEPS.filter((step) => data.mismatch[i] > step).length,
      (k) => ({ name: k ? `mismatch over ${RAMP_STEPS[k - 1]}` : "average or less", colour: RAMP[k], shape: 0 }),
    ],
  }[mode];
  for (let i = 0; i < count; i++) {
    const [key, make] = describe(i);
    if (!found.has(key)) found.set(key, { key, nodes: [], ...make(key) });
    found.get(key).nodes.push(i);
  }
  groups = [...found.values()].sort((a, b) => a.key - b.key);
  const rows = groups.slice(0, 40).map((group) => {
    const row = element("div", "");
    row.append(paintSwatch(element("span", ""), group), ` ${group.name} (${group.nodes.length})`);
    return row;
  });
  byId("legend").replaceChildren(...rows, groups.length > 40 ? `and ${groups.length - 40} more` : "");
  redraw();
}

// Calls back with each visible group's marks, so that the canvas and the saved SVG agree.
function eachGroup(callback) {
  const [width, height, { x, y, scale }] = [canvas.clientWidth, canvas.clientHeight, camera];
  const radius = markRadius();
  for (const group of groups) {
    const marks = group.nodes.map((i) => [(places[2 * i] - x) * scale + width / 2, (y - places[2 * i + 1]) * scale + height / 2]);
    callback(group, marks.filter(([mx, my]) => mx > -8 && my > -8 && mx < width + 8 && my < height + 8), radius);
  }
}

function corners(shape, [x, y], radius) {
  return SHAPES[shape].map((offset, k) => (k % 2 ? y : x) + offset * radius);
}

function ring(i, radius, dash) {
  pen.setLineDash(dash);
  pen.beginPath();
  pen.arc(screenX(i), screenY(i), radius, 0, 2 * Math.PI);
  pen.stroke();
}

// All the edges of a small network, as an SVG path.
function edgePath() {
  if (data.edges.length > 2 * MOST_DRAWN_EDGES) return "";
  return data.edges.map((i, at) => `${at % 2 ? "L" : "M"}${screenX(i).toFixed(1)} ${screenY(i).toFixed(1)}`).join("");
}

// A ring round each node that belongs to several of the communities in view, as an SVG path.
function overlapPath() {
  if (level !== favoured || byId("colour").value !== "community") return "";
  const radius = Number((markRadius() + 1.5).toFixed(1));
  const half = (way) => `a${radius} ${radius} 0 0 0 ${2 * way * radius} 0`;
  return inSeveral.map((i) => `M${(screenX(i) - radius).toFixed(1)} ${screenY(i).toFixed(1)}${half(1)}${half(-1)}`).join("");
}

// Each number sits at its community's median, unless a larger community's number is there.
function drawNumbers() {
  const taken = [];
  const median = (marks, axis) => marks.map((mark) => mark[axis]).sort((a, b) => a - b)[marks.length >> 1];
  Object.assign(pen, { globalAlpha: 1, font: "600 12px system-ui", textAlign: "center", fillStyle: "#1c2127", strokeStyle: "#fff", lineWidth: 3 });
  eachGroup(({ key, number }, marks) => {
    if (!number || !marks.length || taken.length >= MOST_NUMBERED || (focus >= 0 && key !== focus)) return;
    const [x, y] = [median(marks, 0), median(marks, 1)];
    if (taken.some(([tx, ty]) => Math.abs(tx - x) < 24 && Math.abs(ty - y) < 14)) return;
    taken.push([x, y]);
    pen.strokeText(number, x, y);
    pen.fillText(number, x, y);
  });
}

function draw() {
  drawPending = false;
  const ratio = window.devicePixelRatio;
  [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
  pen.scale(ratio, ratio);
  [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [0.35, "#7b848e", 0.7];
  pen.stroke(new Path2D(edgePath()));
  eachGroup(({ key, colour, shape }, marks, radius) => {
    const isDimmed = focus >= 0 && key !== focus;
    pen.globalAlpha = isDimmed ? 0.08 : chosen < 0 ? 0.85 : 0.4;
    pen.fillStyle = colour;
    for (const mark of marks) {
      // At this size a square looks like a dot, and is drawn many times faster.
      if (radius < 1.8) {
        pen.fillRect(mark[0] - radius, mark[1] - radius, 2 * radius, 2 * radius);
        continue;
      }
      pen.beginPath();
      if (shape === 0) pen.arc(mark[0], mark[1], radius, 0, 2 * Math.PI);
      else corners(shape, mark, radius).forEach((value, k, all) => k % 2 && pen.lineTo(all[k - 1], value));
      pen.fill();
    }
  });
  [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [focus < 0 && chosen < 0 ? 0.6 : 0.15, "#1c2127", markRadius() / 5];
  pen.stroke(new Path2D(overlapPath()));
  if (groups.length > COLOURS.length) drawNumbers();
  if (chosen < 0) return;
  [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [0.8, "#1c2127", 1];
  for (const other of neighbours[chosen]) {
    pen.beginPath();
    pen.moveTo(screenX(chosen), screenY(chosen));
    pen.lineTo(screenX(other), screenY(other));
    pen.stroke();
    ring(other, 4, []);
  }
  pen.lineWidth = 2.5;
  ring(chosen, 8, []);
  pen.lineWidth = 1.5;
  if (places === data.views.axes) ring(chosen, REACH * data.sd[chosen] * camera.scale, [5, 4]);
}

function redraw() {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
}

function reset() {
  focus = -1;
  places = data.views[byId("view").value];
  byId("view-note").textContent = VIEW_NOTES[byId("view").value];
  // A few strays should not shrink all the rest.
  const span = (axis) => {
    const values = places.filter((_, k) => k % 2 === axis).sort((a, b) => a - b);
    const trim = Math.floor(count / 2000);
    return [values[trim], values[count - 1 - trim]];
  };
  const [[left, right], [bottom, top]] = [span(0), span(1)];
  camera.home = 0.92 * Math.min(canvas.clientWidth / Math.max(right - left, 0.01), canvas.clientHeight / Math.max(top - bottom, 0.01));
  Object.assign(camera, { x: (left + right) / 2, y: (bottom + top) / 2, scale: camera.home });
  redraw();
}

// Keeps the point that is (dx, dy) from the canvas's centre still.
function zoom(factor, dx = 0, dy = 0) {
  const scale = Math.min(Math.max(camera.scale * factor, camera.home / 4), camera.home * 400);
  camera.x += dx / camera.scale - dx / scale;
  camera.y -= dy / camera.scale - dy / scale;
  camera.scale = scale;
  redraw();
}

function nodeAt(event) {
  const x = camera.x + (event.offsetX - canvas.clientWidth / 2) / camera.scale;
  const y = camera.y - (event.offsetY - canvas.clientHeight / 2) / camera.scale;
  let [nearest, least] = [-1, (10 / camera.scale) ** 2];
  for (let i = 0; i < count; i++) {
    const distance = (places[2 * i] - x) ** 2 + (places[2 * i + 1] - y) ** 2;
    if (distance < least) [nearest, least] = [i, distance];
  }
  return nearest;
}

function choose(i, centre) {
  chosen = i;
  byId("chosen").replaceChildren();
  redraw();
  if (i < 0) return;
  if (centre) Object.assign(camera, { x: places[2 * i], y: places[2 * i + 1] });
  const surer = sortedSds.findIndex((sd) => sd >= data.sd[i]) / count;
  const shown = neighbours[i].length < data.degree[i] ? ` (${neighbours[i].length} on the map)` : "";
  const facts = [
    `Community ${favoured.community[i] + 1}, with confidence ${data.confidence[i].toFixed(2)}`,
    data.several[i] && `Its ties lie in ${data.several[i]}`,
    level !== favoured && `Group ${level.community[i] + 1} of this level's ${level.count}`,
    labelOf(i) !== undefined && `Label: ${labelOf(i)}`,
    data.mismatch && `Mismatch: ${data.mismatch[i].toFixed(2)}`,
    `Uncertainty: ±${data.sd[i].toFixed(2)} in each coordinate; ${Math.round(100 * surer)}% of nodes are placed more surely`,
    `Edges: ${data.degree[i]}${shown}`,
  ];
  const more = neighbours[i].length > 12 ? `and ${neighbours[i].length - 12} more` : "";
  byId("chosen").append(element("h3", data.names[i]), ...facts.filter(Boolean).map((fact) => element("div", fact)), ...neighbours[i].slice(0, 12).map(nodeButton), more);
}

function showLevel(at, picked) {
  [level, focus] = [data.levels[at], picked];
  levelChoice.value = at;
  byId("colour").value = "community";
  regroup();
  choose(chosen, false);
}

function search() {
  const query = byId("search").value.trim().toLowerCase();
  const exact = lowerNames.indexOf(query);
  const others = query ? [...lowerNames.keys()].filter((i) => i !== exact && lowerNames[i].includes(query)) : [];
  const matches = exact < 0 ? others : [exact, ...others];
  const heading = matches.length ? `${matches.length} ${matches.length > 1 ? "matches" : "match"}` : "No node on the map has that name";
  byId("matches").replaceChildren(...(query ? [element("div", heading), ...matches.slice(0, 6).map(nodeButton)] : []));
  choose(matches[0] ?? -1, true);
}

function save(name, svg) {
  const link = Object.assign(document.createElement("a"), { download: `${name}.svg`, href: URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" })) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

function mapAsSvg() {
  let body = `<path d="${edgePath()}" stroke="#7b848e" stroke-opacity="0.35" stroke-width="0.7"/>`;
  eachGroup(({ colour, shape }, marks, radius) => {
    const mark = (at) => (shape ? `<polygon points="${corners(shape, at, radius).map((value) => value.toFixed(1))}"/>` : `<circle cx="${at[0].toFixed(1)}" cy="${at[1].toFixed(1)}" r="${radius.toFixed(1)}"/>`);
    body += `<g fill="${colour}" fill-opacity="0.85">${marks.map(mark).join("")}</g>`;
  });
  body += `<path d="${overlapPath()}" fill="none" stroke="#1c2127" stroke-opacity="0.6" stroke-width="${(markRadius() / 5).toFixed(1)}"/>`;
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${canvas.clientWidth} ${canvas.clientHeight}">${body}</svg>`;
}

let drag = null;
canvas.addEventListener("pointerdown", (event) => {
  drag = { x: event.clientX, y: event.clientY, travelled: 0 };
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointerup", (event) => {
  if (drag && drag.travelled < 4) choose(nodeAt(event), false);
  drag = null;
});
canvas.addEventListener("pointercancel", () => (drag = null));
canvas.addEventListener("pointerleave", () => (byId("tooltip").hidden = true));
canvas.addEventListener("pointermove", (event) => {
  const [tooltip, i] = [byId("tooltip"), drag ? -1 : nodeAt(event)];
  tooltip.hidden = i < 0;
  if (drag) {
    const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
    drag = { x: event.clientX, y: event.clientY, travelled: drag.travelled + Math.hypot(dx, dy) };
    camera.x -= dx / camera.scale;
    camera.y += dy / camera.scale;
    redraw();
  } else if (i >= 0) {
    tooltip.textContent = `${data.names[i]}\ncommunity ${favoured.community[i] + 1}${labelOf(i) === undefined ? "" : `, label ${labelOf(i)}`}`;
    tooltip.style.left = "0";
    tooltip.style.left = `${Math.min(event.offsetX + 14, canvas.clientWidth - tooltip.offsetWidth - 2)}px`;
    tooltip.style.top = `${Math.min(event.offsetY + 14, canvas.clientHeight - tooltip.offsetHeight - 2)}px`;
  }
});
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
}, { passive: false });
document.addEventListener("click", ({ target }) => {
  if (target.matches("button.save")) save(target.dataset.name, new XMLSerializer().serializeToString(target.closest("figure").querySelector("svg")));
  const group = target.closest("button.group");
  if (group) {
    showLevel(Number(group.dataset.level), Number(group.dataset.group));
    canvas.scrollIntoView({ block: "nearest" });
  }
  if (!target.matches("button.node")) return;
  choose(Number(target.dataset.node), true);
  canvas.scrollIntoView({ block: "nearest" });
});
byId("search").addEventListener("input", search);
byId("colour").addEventListener("change", () => {
  focus = -1;
  regroup();
});
levelChoice.addEventListener("change", () => showLevel(Number(levelChoice.value), -1));
byId("view").addEventListener("change", reset);
byId("reset").addEventListener("click", reset);
byId("zoom-in").addEventListener("click", () => zoom(1.5));
byId("zoom-out").addEventListener("click", () => zoom(1 / 1.5));
byId("save-map").addEventListener("click", () => save("map", mapAsSvg()));
window.addEventListener("resize", reset);

const levelOption = ({ count }, at) => new Option(at === data.favoured ? `${count} (favoured)` : count, at, false, at === data.favoured);
levelChoice.append(...data.levels.map(levelOption));
byId("view").value = data.view;
if (data.levels.length < 2) levelChoice.parentElement.remove();
if (!data.labels) byId("colour").querySelector("[value=label]").remove();
if (!data.mismatch) byId("colour").querySelector("[value=mismatch]").remove();
document.querySelectorAll("[data-community]").forEach((swatch) => paintSwatch(swatch, styleOf(Number(swatch.dataset.community))));
reset();
regroup();
