// The plots of one chosen row. Each gives a <figure>.

const PALETTE = ["#1f6fb5", "#d9621e", "#17987a", "#b0559b", "#d9a00d", "#52aee0", "#6b4fbb", "#55606c"];
// Two libraries can give a precursor twelve traces between them.
const TRACE_PALETTE = [...PALETTE, "#8c510a", "#7fb800", "#e7298a", "#00b5ad"];
const UNTRACED = "#9aa5b1";
const FRAME = { width: 460, height: 230, left: 50, right: 450, top: 14, bottom: 190 };
const WIDE_FRAME = { width: 760, height: 290, left: 54, right: 748, top: 14, bottom: 200 };
const MOST_RUN_NAMES = 48;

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

// x and y are {name, limits, ticks}; the ticks are round numbers unless given.
function chart(title, x, y, frame = FRAME) {
  const { width, height, left, right, top, bottom } = frame;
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
    const slanted = { transform: `translate(${across(value) + 3} ${bottom + 12}) rotate(-45)`, "text-anchor": "end" };
    add(svg, "text", x.slanted ? slanted : { x: across(value), y: bottom + 16, "text-anchor": "middle" }, text);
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

// A fragment has one colour in all the runs of a precursor.
function traceColours(hits) {
  const traces = new Set(hits.flatMap((hit) => hit.traces).filter((trace) => trace !== "MS1"));
  return new Map([...traces].map((trace, i) => [trace, TRACE_PALETTE[i % TRACE_PALETTE.length]]));
}

// One run's panel of a precursor, which the run may lack.
function plotHit({ run, label, hit }, precursor, colours) {
  const panel = Object.assign(document.createElement("div"), { className: hit ? "hit" : "absent" });
  const facts = add(panel, "p", { class: "facts" });
  add(facts, "b", { title: run }, label);
  if (!hit) {
    facts.append(": not accepted in this run");
    return panel;
  }
  const figures = [
    { yes: "transferred from other runs", no: "found directly" }[hit.transferred],
    hit.q_value >= 0 && `q-value ${hit.q_value.toExponential(1)}`,
    hit.quantity > 0 && `intensity ${hit.quantity.toExponential(1)}`,
  ];
  facts.append(`: ${figures.filter(Boolean).join(", ")}`);
  if (!hit.labels.length) add(panel, "p", { class: "quiet" }, "No plots are stored for this hit.");
  const name = `${precursor} in ${label}`;
  if (hit.traces.length) panel.append(plotChromatogram(hit, name, colours));
  if (hit.labels.length) panel.append(plotMirror({ ...hit, label: hit.labels }, name, colours));
  return panel;
}

// `intensity` runs trace by trace, with the fragments and the precursor each scaled to 255.
function plotChromatogram({ times, traces, intensity, tallest, rt, rt_start, rt_end }, name, colours) {
  const { figure, svg, across, down, explain } = chart(
    name,
    { name: "RT (min)", limits: range(times, 0.02) },
    { name: `Intensity (% of ${tallest.toExponential(1)})`, limits: [0, 105] },
  );
  if (rt_end > rt_start) {
    const [from, to] = [rt_start, rt_end].map((time) => Math.min(Math.max(across(time), FRAME.left), FRAME.right));
    const box = { class: "bounds", x: from, y: FRAME.top, width: to - from, height: FRAME.bottom - FRAME.top };
    add(add(svg, "rect", box), "title", {}, `Peak bounds: ${rt_start.toFixed(2)} to ${rt_end.toFixed(2)} min`);
  }
  if (rt >= times[0] && rt <= times.at(-1)) {
    const apex = add(svg, "path", { class: "axis", d: `M${across(rt)} ${FRAME.top}V${FRAME.bottom}` });
    add(apex, "title", {}, `Apex: ${rt.toFixed(2)} min`);
  }
  traces.forEach((trace, index) => {
    const isPrecursor = trace === "MS1";
    const colour = isPrecursor ? "#1b2733" : colours.get(trace);
    const points = times.map((time, i) => `${across(time)} ${down(intensity[index * times.length + i] / 2.55)}`);
    const line = add(svg, "path", { class: isPrecursor ? "guide" : "line", stroke: colour, d: `M${points.join(" ")}h0` });
    add(line, "title", {}, trace);
    explain(isPrecursor ? `${trace} (own scale)` : trace, colour);
  });
  return figure;
}

// Peaks have the colours of their `traces`, if there are any, and else those of their series.
function plotMirror({ label, mz, observed, predicted }, name, traces = new Map()) {
  const ticks = [-100, -50, 0, 50, 100].map((value) => [value, String(Math.abs(value))]);
  const { figure, svg, across, down, explain } = chart(
    `${name}: measured (up) and expected (down)`,
    { name: "m/z (Th)", limits: range(mz, 0.06) },
    { name: "Intensity (%)", limits: [-108, 112], ticks },
  );
  const [up, under] = [percentOfTallest(observed), percentOfTallest(predicted)];
  const series = (i) => ({ y: "y ions", b: "b ions" })[label[i][0]] ?? "other peaks";
  const colours = { "y ions": PALETTE[0], "b ions": PALETTE[1], "other peaks": PALETTE[7] };
  const colourOf = (i) => (traces.size ? (traces.get(label[i]) ?? UNTRACED) : colours[series(i)]);
  const written = [];
  for (const i of [...mz.keys()].sort((a, b) => up[b] - up[a])) {
    if (!up[i] && !under[i]) continue;
    const [x, y] = [across(mz[i]), down(up[i]) - 4];
    const peak = add(svg, "g", { class: "peak", stroke: colourOf(i), "stroke-width": 2 });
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
  if (shown.size > 1 && !traces.size) for (const name of shown) explain(name, colours[name]);
  return figure;
}

// `values` has NaN where a run has none; `imputed` maps some of those runs to what was filled in.
function plotLevels({ measure, runs, labels, conditions, values, imputed }, name) {
  const level = values.map((value, i) => Math.log2(value > 0 ? value : imputed.get(i)));
  const [low, high] = range(level, 0.15);
  // At least a twofold range, so that noise does not look like a change.
  const room = Math.max(0, 1 - (high - low)) / 2;
  const floor = low - room - 0.12 * (high - low + 2 * room);
  const every = Math.ceil(runs.length / MOST_RUN_NAMES);
  const ticks = labels.map((label, i) => [i, label]).filter(([i]) => i % every === 0);
  const { figure, svg, across, down, explain } = chart(
    `${name} in each run`,
    { name: "", limits: [-0.5, runs.length - 0.5], ticks, slanted: true },
    { name: `log2 ${measure}`, limits: [floor, high + room], ticks: roundTicks([low - room, high + room]) },
    WIDE_FRAME,
  );
  figure.className = "wide";
  const kinds = [...new Set(conditions)];
  const colourOf = (condition) => PALETTE[kinds.indexOf(condition) % PALETTE.length];
  const radius = runs.length > 60 ? 2.5 : 5;
  runs.forEach((run, i) => {
    const [cx, colour] = [across(i), colourOf(conditions[i])];
    if (values[i] > 0) {
      const dot = add(svg, "circle", { class: "markers", cx, cy: down(level[i]), r: radius, fill: colour });
      add(dot, "title", {}, `${run}: ${values[i].toExponential(2)}`);
      return;
    }
    const cross = `M${cx - 4} ${down(floor) - 12}l8 8m0 -8l-8 8`;
    add(add(svg, "path", { class: "missing", stroke: colour, d: cross }), "title", {}, `${run}: missing`);
    if (imputed.has(i)) {
      const ring = add(svg, "circle", { class: "imputed", cx, cy: down(level[i]), r: radius, stroke: colour });
      add(ring, "title", {}, `${run}: filled in`);
    }
  });
  for (const condition of kinds.filter(Boolean)) explain(condition, colourOf(condition));
  if (svg.querySelector(".missing")) explain("× missing", "transparent");
  if (imputed.size) explain("○ filled in for the test", "transparent");
  return figure;
}
