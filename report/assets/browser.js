// Searchable, sortable tables, from what report/browser.py packed into the page.

const PAGE_ROWS = 8;
const ARRAY_TYPES = { u1: Uint8Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };
// A click this far from a point, in the plot's own units, still chooses it.
const CLICK_RADIUS = 14;

function unpack({ kind, bytes, ...rest }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) raw[i] = text.charCodeAt(i);
  const values = new ARRAY_TYPES[kind](raw.buffer);
  const at = rest.names ? (i) => rest.names[values[i]] : (i) => values[i];
  const slice = (start, stop) => Array.from({ length: stop - start }, (_, i) => at(start + i));
  return { ...rest, length: values.length, at, slice };
}

const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

function spell(value, format) {
  if (!format) return value;
  if (Number.isNaN(value)) return "";
  if (format.exponent) return value.toExponential(format.decimals);
  return value.toLocaleString("en", { minimumFractionDigits: format.decimals, maximumFractionDigits: format.decimals });
}

// Each takes its packed points and the table, and gives a function from a row to its plots.
const PLOTTERS = {
  mirror({ groups, offsets, columns }, table) {
    const [group, offset, points] = [unpack(groups).at, unpack(offsets).at, mapValues(columns, unpack)];
    return (row) => {
      const [start, stop] = [offset(group(row)), offset(group(row) + 1)];
      return start === stop ? [] : [plotMirror(mapValues(points, (column) => column.slice(start, stop)), table.precursor(row))];
    };
  },

  hits({ offsets, columns, lists }, table) {
    const [offset, figures] = [unpack(offsets).at, mapValues(columns, unpack)];
    const ragged = mapValues(lists, (list) => mapValues(list, unpack));
    const plotHit = (i, row) => {
      const hit = {
        ...mapValues(figures, (column) => column.at(i)),
        ...mapValues(ragged, (list) => list.values.slice(list.offsets.at(i), list.offsets.at(i + 1))),
      };
      const name = `${table.precursor(row)} in ${hit.run}`;
      const both = Object.assign(document.createElement("div"), { className: "hit" });
      if (hit.traces.length) both.append(plotChromatogram(hit, name));
      if (hit.labels.length) both.append(plotMirror({ ...hit, label: hit.labels }, name));
      return both;
    };
    return (row) => Array.from({ length: offset(row + 1) - offset(row) }, (_, i) => plotHit(offset(row) + i, row));
  },

  levels({ name, runs, conditions, groups, values, imputed }, table) {
    const [group, matrix, filled] = [unpack(groups).at, unpack(values), imputed && mapValues(imputed, unpack)];
    return (row) => {
      const start = group(row) * runs.length;
      if (start >= matrix.length) return [];
      const span = filled && [filled.offsets.at(row), filled.offsets.at(row + 1)];
      const pairs = span ? filled.runs.slice(...span).map((run, i) => [run, filled.values.at(span[0] + i)]) : [];
      const points = { runs, conditions, values: matrix.slice(start, start + runs.length), imputed: new Map(pairs) };
      return [plotLevels(points, table.value(name, row))];
    };
  },
};

class Browser {
  static byTitle = new Map();

  constructor(root) {
    const content = JSON.parse(root.querySelector("script").textContent);
    this.root = root;
    this.find = (selector) => root.querySelector(selector);
    this.title = root.getAttribute("aria-label");
    this.all = new Map(content.columns.map((packed) => [packed.key, unpack(packed)]));
    this.columns = [...this.all.values()].filter((column) => column.heading);
    this.plotters = content.evidence.map((packed) => PLOTTERS[packed.plot](packed, this));
    [this.proteinKey, this.narrows] = [content.protein, content.narrows];
    this.order = Array.from({ length: content.rows }, (_, row) => row);
    this.searchables = [];
    this.scope = null;
    Browser.byTitle.set(this.title, this);
    for (const column of this.columns) {
      const heading = add(this.find("thead tr"), "th", column.names ? {} : { class: "number" });
      add(heading, "button", {}, column.heading).onclick = () => this.sort(column, heading);
    }
    this.find("input").oninput = () => this.narrow(null);
    this.find(".scope").onclick = () => this.narrow(null);
    this.find(".previous").onclick = () => this.show(this.first - PAGE_ROWS);
    this.find(".next").onclick = () => this.show(this.first + PAGE_ROWS);
    this.find(".tsv").onclick = () => this.save();
    this.find("tbody").onkeydown = (event) => {
      const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.choose(this.chosen + step);
    };
    this.filter();
    // On Back, a browser may put the old search word into the box, and tell no one.
    addEventListener("pageshow", () => setTimeout(() => this.find("input").value !== this.searched && this.filter()));
  }

  value(key, row) {
    return this.all.get(key)?.at(row);
  }

  precursor(row) {
    const charge = this.value("charge", row);
    return `${this.value("peptide", row) ?? ""}${charge ? ` ${charge}+` : ""}`;
  }

  sort(column, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.order.sort((a, b) => {
      const [x, y] = [column.at(a), column.at(b)];
      return Number.isNaN(x) - Number.isNaN(y) || sign * ((x > y) - (x < y));
    });
    this.filter({ exactFirst: false });
  }

  // Show only the rows of one protein group, or with null those of all.
  narrow(protein) {
    this.scope = protein;
    if (protein !== null) this.find("input").value = "";
    this.find(".scope").hidden = protein === null;
    this.find(".scope").textContent = `× ${protein}`;
    this.filter();
  }

  filter({ exactFirst = true } = {}) {
    this.searched = this.find("input").value;
    const query = readQuery(this.searched);
    this.matches = this.order.filter((row) => this.scope === null || this.value(this.proteinKey, row) === this.scope);
    if (query.literal) {
      const found = this.matches.map((row) => [distance(query, this.searchable(row)), row]).filter(([far]) => far < Infinity);
      if (exactFirst) found.sort(([a], [b]) => a - b);
      this.matches = found.map(([, row]) => row);
    }
    this.show(0);
  }

  searchable(row) {
    const cells = () => this.columns.filter((column) => column.names).map((column) => column.at(row));
    return (this.searchables[row] ??= searchable(cells(), this.value("peptide", row)));
  }

  // The reader's own choice, which other tables follow.
  choose(position) {
    this.show(position);
    const row = this.matches[this.chosen];
    if (row !== undefined) Browser.byTitle.get(this.narrows)?.narrow(this.value(this.proteinKey, row));
  }

  chooseRow(row) {
    this.find("input").value = "";
    this.narrow(null);
    this.choose(this.matches.indexOf(row));
    this.root.scrollIntoView({ block: "nearest" });
  }

  show(position) {
    const total = this.matches.length;
    this.chosen = Math.max(0, Math.min(position, total - 1));
    this.first = this.chosen - (this.chosen % PAGE_ROWS);
    const last = Math.min(this.first + PAGE_ROWS, total);
    this.find(".count").textContent = total
      ? `${(this.first + 1).toLocaleString("en")}–${last.toLocaleString("en")} of ${total.toLocaleString("en")}`
      : "No match";
    this.find(".previous").disabled = this.first === 0;
    this.find(".next").disabled = last === total;
    this.find("tbody").replaceChildren();
    for (let shown = this.first; shown < last; shown++) this.addRow(shown);
    this.showEvidence(this.matches[this.chosen]);
  }

  addRow(position) {
    const canChoose = this.plotters.length > 0 || Boolean(this.narrows);
    const line = add(this.find("tbody"), "tr", { "aria-selected": canChoose && position === this.chosen });
    // Redrawing the rows would drop text that the reader has just marked to copy.
    line.onclick = () => getSelection().isCollapsed && this.choose(position);
    for (const column of this.columns) {
      const value = column.at(this.matches[position]);
      add(line, "td", column.names ? { title: value } : { class: "number", title: value }, spell(value, column.format));
    }
  }

  showEvidence(row) {
    const area = this.find(".evidence");
    area.replaceChildren();
    if (!this.plotters.length) return;
    const plots = row === undefined ? [] : this.plotters.flatMap((plot) => plot(row));
    area.append(...plots);
    area.querySelectorAll("figure").forEach(offerSaving);
    const expected = area.querySelector(".hit") ? (this.value("runs", row) ?? 1) : 1;
    const protein = row === undefined ? this.scope : this.value(this.proteinKey, row);
    if (plots.length < expected && (protein || row !== undefined)) this.pointToTheRest(add(area, "p", { class: "quiet" }), protein);
  }

  pointToTheRest(note, protein) {
    note.append("This page holds all plots for the best rows only. ");
    if (!protein) return;
    const name = protein.split(";")[0];
    // Served by `pepcast ui`, whose addresses have a token and then files/.
    if (/^\/[^/]+\/files\/.*report\.html$/.test(location.pathname) && location.protocol === "http:") {
      add(note, "a", { href: `?protein=${encodeURIComponent(name)}` }, `Show all the evidence for ${name}.`);
    } else {
      note.append("For the rest, open it through pepcast ui, or run ");
      add(note, "code", {}, `pepcast report FOLDER --protein ${/^[\w.-]+$/.test(name) ? name : `"${name.replace(/["$`\\!]/g, "?")}"`}`);
    }
  }

  save() {
    const rows = this.matches.map((row) => this.columns.map((column) => column.at(row)));
    saveTsv(this.title, [this.columns.map((column) => column.heading), ...rows]);
  }
}

// A click on a volcano plot chooses the nearest row of its table.
function linkVolcano(figure) {
  const [svg, table] = [figure.querySelector("svg"), Browser.byTitle.get(figure.dataset.table)];
  if (!table) return;
  const [left, right, bottom, top, xLow, xHigh, yLow, yHigh] = svg.dataset.frame.split(" ").map(Number);
  const share = (value, low, high) => Math.min(1, Math.max(0, (value - low) / (high - low)));
  const pointOf = (row) => ({
    cx: left + share(table.value("log2_fold_change", row), xLow, xHigh) * (right - left),
    cy: bottom + share(-Math.log10(table.value("p_value", row)), yLow, yHigh) * (top - bottom),
  });
  svg.onclick = (event) => {
    const click = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    let [nearest, least] = [null, CLICK_RADIUS];
    for (const row of table.order.filter((row) => table.value("comparison", row) === figure.dataset.comparison)) {
      const { cx, cy } = pointOf(row);
      const far = Math.hypot(cx - click.x, cy - click.y);
      if (far < least) [nearest, least] = [row, far];
    }
    if (nearest === null) return;
    for (const ring of document.querySelectorAll("svg .chosen")) ring.remove();
    add(svg, "circle", { class: "chosen", r: 6, ...pointOf(nearest) });
    table.chooseRow(nearest);
  };
}

for (const figure of document.querySelectorAll(".figures figure")) {
  add(offerSaving(figure), "button", {}, "Size").onclick = () => figure.classList.toggle("enlarged");
}
document.querySelectorAll("table.plain").forEach(offerPlainTable);
for (const root of document.querySelectorAll(".browser")) new Browser(root);
document.querySelectorAll("figure[data-table]").forEach(linkVolcano);
