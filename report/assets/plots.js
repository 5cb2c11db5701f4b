// The plots of one chosen row. Each takes {column: values}, and gives a <figure>.
"use strict";

const PALETTE = ["#1f6fb5", "#d9621e", "#17987a", "#b0559b", "#d9a00d", "#52aee0", "#6b4fbb", "#55606c"];
const FRAME = { width: 600, height: 250, left: 54, right: 588, top: 14, bottom: 210 };

// Text goes in as text, never as markup: names come from users' files.
function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const child = inSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function range(values, margin) {
  const known = [...values].filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = (high - low) * margin || (high > low ? 0 : 0.5);
  return [low - room, high + room];
}

function roundTicks([low, high]) {
  const least = (high - low) / 7;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= least * 0.999);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    ticks.push([k * step, String(Number((k * step).toPrecision(8)))]);
  }
  return ticks;
}

function groupIndices(labels) {
  const groups = new Map();
  labels.forEach((label, i) => groups.set(label, [...(groups.get(label) ?? []), i]));
  return [...groups];
}

// x and y are {name, limits, ticks}; the ticks are round numbers unless given.
function chart(title, x, y) {
  const { width, height, left, right, top, bottom } = FRAME;
  const figure = document.createElement("figure");
  add(figure, "h3", {}, title);
  const legend = add(figure, "div", { class: "legend" });
  const svg = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
  const [across, down] = [scale(x.limits, left, right), scale(y.limits, bottom, top)];
  for (const [value, text] of y.ticks ?? roundTicks(y.limits)) {
    add(svg, "path", { class: "grid", d: `M${left} ${down(value)}H${right}` });
    add(svg, "text", { x: left - 6, y: down(value) + 3.5, "text-anchor": "end" }, text);
  }
  for (const [value, text] of x.ticks ?? roundTicks(x.limits)) {
    add(svg, "path", { class: "axis", d: `M${across(value)} ${bottom}v4` });
    add(svg, "text", { x: across(value), y: bottom + 16, "text-anchor": "middle" }, text);
  }
  add(svg, "path", { class: "axis", d: `M${left} ${bottom}H${right}` });
  const name = { class: "name", "text-anchor": "middle" };
  add(svg, "text", { ...name, x: (left + right) / 2, y: height - 5 }, x.name);
  add(svg, "text", { ...name, x: -(top + bottom) / 2, y: 12, transform: "rotate(-90)" }, y.name);
  const explain = (label, colour) => {
    const entry = add(legend, "span");
    add(entry, "i").style.background = colour;
    entry.append(label);
  };
  return { figure, svg, across, down, explain };
}

function percentOfTallest(values) {
  const tallest = Math.max(0, ...values.filter(Number.isFinite)) || 1;
  return values.map((value) => (100 * (value || 0)) / tallest);
}

function plotChromatogram({ trace, rt, intensity }) {
  const { figure, svg, across, down, explain } = chart(
    "Chromatograms",
    { name: "RT (min)", limits: range(rt, 0.02) },
    { name: "Intensity (%)", limits: [0, 105] },
  );
  // The precursor is far taller than its fragments, so each kind has its own scale.
  const isPrecursor = (name) => name === "MS1";
  const heights = [false, true].map((kind) =>
    percentOfTallest(intensity.map((value, i) => (isPrecursor(trace[i]) === kind ? value : 0))),
  );
  groupIndices(trace).forEach(([name, members], index) => {
    const dashed = isPrecursor(name);
    const colour = dashed ? "#1b2733" : PALETTE[index % PALETTE.length];
    members.sort((a, b) => rt[a] - rt[b]);
    const points = members.map((i) => `${across(rt[i])} ${down(heights[Number(dashed)][i])}`);
    const line = add(svg, "path", { class: dashed ? "guide" : "line", stroke: colour, d: `M${points.join(" ")}h0` });
    add(line, "title", {}, name);
    explain(dashed ? `${name} (own scale)` : name, colour);
  });
  return figure;
}

function plotMirror({ label, mz, observed, predicted }) {
  const ticks = [-100, -50, 0, 50, 100].map((value) => [value, String(Math.abs(value))]);
  const { figure, svg, across, down, explain } = chart(
    "Measured (up) and expected (down) spectrum",
    { name: "m/z", limits: range(mz, 0.06) },
    { name: "Intensity (%)", limits: [-108, 112], ticks },
  );
  const [up, under] = [percentOfTallest(observed), percentOfTallest(predicted)];
  const series = (i) => ({ y: "y ions", b: "b ions" })[label[i][0]] ?? "other peaks";
  const colours = { "y ions": PALETTE[0], "b ions": PALETTE[1], "other peaks": PALETTE[7] };
  const written = [];
  for (const i of [...mz.keys()].sort((a, b) => up[b] - up[a])) {
    if (!up[i] && !under[i]) continue;
    const [x, y] = [across(mz[i]), down(up[i]) - 4];
    const peak = add(svg, "g", { class: "peak", stroke: colours[series(i)], "stroke-width": 2 });
    add(peak, "title", {}, `${label[i]}, m/z ${mz[i].toFixed(3)}`);
    add(peak, "path", { d: `M${x} ${down(0)}V${down(up[i])}` });
    add(peak, "path", { d: `M${x} ${down(0)}V${down(-under[i])}`, opacity: 0.5 });
    const isClear = written.every(([a, b]) => Math.abs(a - x) > 24 || Math.abs(b - y) > 11);
    if (isClear && Math.max(up[i], under[i]) >= 5) {
      written.push([x, y]);
      add(svg, "text", { class: "label", x, y, "text-anchor": "middle" }, label[i]);
    }
  }
  add(svg, "path", { class: "axis", d: `M${FRAME.left} ${down(0)}H${FRAME.right}` });
  const shown = new Set(label.map((_, i) => series(i)));
  if (shown.size > 1) for (const name of shown) explain(name, colours[name]);
  return figure;
}

function plotRuns({ run, condition, intensity }, namesOf) {
  const level = intensity.map(Math.log2);
  const conditions = namesOf.condition;
  const room = Math.floor(80 / conditions.length);
  const { figure, svg, across, down } = chart(
    "Intensity in each run",
    { name: "", limits: [-0.5, conditions.length - 0.5], ticks: conditions.map((name, i) => [i, name.slice(0, room)]) },
    { name: "log2 intensity", limits: range(level, 0.15) },
  );
  for (const [name, members] of groupIndices(condition)) {
    const place = conditions.indexOf(name);
    members.forEach((i, order) => {
      if (!Number.isFinite(level[i])) return;
      const cx = across(place + ((order + 0.5) / members.length - 0.5) * 0.4);
      const fill = PALETTE[place % PALETTE.length];
      add(add(svg, "circle", { class: "markers", cx, cy: down(level[i]), r: 5, fill }), "title", {}, run[i]);
    });
  }
  return figure;
}

const PLOTS = { chromatogram: plotChromatogram, mirror: plotMirror, runs: plotRuns };
