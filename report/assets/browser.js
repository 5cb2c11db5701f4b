// Searchable, sortable tables, from what report/browser.py packed into the page.

const PAGE_ROWS = 8;
const ARRAY_TYPES = { u1: Uint8Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };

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

  hits({ runs, labels, offsets, columns, lists }, table) {
    const [offset, figures] = [unpack(offsets).at, mapValues(columns, unpack)];
    const ragged = mapValues(lists, (list) => mapValues(list, unpack));
    const hitAt = (i) => ({
      ...mapValues(figures, (column) => column.at(i)),
      ...mapValues(ragged, (list) => list.values.slice(list.offsets.at(i), list.offsets.at(i + 1))),
    });
    return (row) => {
      const hits = Array.from({ length: offset(row + 1) - offset(row) }, (_, i) => hitAt(offset(row) + i));
      const [colours, ofRun] = [traceColours(hits), new Map(hits.map((hit) => [hit.run, hit]))];
      // Only where the page holds all of a row's hits does a gap mean that a run lacks it.
      const isWhole = hits.length >= (table.value("runs", row) ?? 1);
      const shown = runs.map((run, i) => ({ run, label: labels[i], hit: ofRun.get(run) })).filter(({ hit }) => hit || isWhole);
      return shown.map((each) => plotHit(each, table.precursor(row), colours));
    };
  },

  levels({ name, measure, runs, labels, conditions, groups, values, imputed }, table) {
    const [group, matrix, filled] = [unpack(groups).at, unpack(values), imputed && mapValues(imputed, unpack)];
    return (row) => {
      const start = group(row) * runs.length;
      if (start >= matrix.length) return [];
      if (table.value("why", row) && !matrix.slice(start, start + runs.length).some(Boolean)) return [];
      const span = filled && [filled.offsets.at(row), filled.offsets.at(row + 1)];
      const pairs = span ? filled.runs.slice(...span).map((run, i) => [run, filled.values.at(span[0] + i)]) : [];
      const points = { measure, runs, labels, conditions, values: matrix.slice(start, start + runs.length), imputed: new Map(pairs) };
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
    [this.proteinKey, this.narrows, this.unlisted] = [content.protein, content.narrows, content.unlisted];
    this.order = Array.from({ length: content.rows }, (_, row) => row);
    // The protein that is chosen in the table above, and whether only its rows are shown.
    [this.protein, this.isNarrowed] = [undefined, false];
    this.comparison = "";
    // Each is called with the chosen row whenever that may have changed.
    this.followers = [];
    Browser.byTitle.set(this.title, this);
    for (const column of this.columns) {
      const heading = add(this.find("thead tr"), "th", column.names ? {} : { class: "number" });
      add(heading, "button", {}, column.heading).onclick = () => this.sort(column, heading);
    }
    this.find("input").oninput = () => this.narrow(false);
    this.find(".scope").onclick = () => this.narrow(!this.isNarrowed);
    this.find(".previous").onclick = () => this.show(this.first - PAGE_ROWS);
    this.find(".next").onclick = () => this.show(this.first + PAGE_ROWS);
    this.find(".tsv").onclick = () => this.save();
    this.find("tbody").onkeydown = (event) => {
      const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.show(this.chosen + step);
    };
    this.filter();
    // On Back, a browser may put the old search word into the box, and tell no one.
    addEventListener("pageshow", () => setTimeout(() => this.find("input").value !== this.searched && this.filter()));
  }

  value(key, row) {
    return this.all.get(key)?.at(row);
  }

  get row() {
    return this.matches[this.chosen];
  }

  name(row) {
    return this.columns[0].at(row);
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

  follow(protein, { narrow = true } = {}) {
    if (protein === this.protein && this.isNarrowed) return;
    this.protein = protein;
    this.narrow(narrow && protein !== undefined);
  }

  narrow(isNarrowed) {
    this.isNarrowed = isNarrowed;
    if (isNarrowed) this.find("input").value = "";
    const button = this.find(".scope");
    button.hidden = this.protein === undefined;
    button.textContent = `${isNarrowed ? "×" : "Only"} ${this.protein}`;
    button.setAttribute("aria-pressed", isNarrowed);
    this.filter();
  }

  // Show the rows of one comparison, or with "" those of all. The chosen protein stays chosen.
  compare(comparison) {
    const name = this.name(this.row);
    this.comparison = comparison;
    this.filter();
    this.show(this.matches.findIndex((row) => this.name(row) === name));
  }

  filter({ exactFirst = true } = {}) {
    this.searched = this.find("input").value;
    const rows = this.order.filter(
      (row) =>
        (!this.isNarrowed || this.value(this.proteinKey, row) === this.protein) &&
        (!this.comparison || this.value("comparison", row) === this.comparison),
    );
    const { ranks, missing } = this.searched.trim() ? this.search(this.searched) : {};
    this.matches = ranks ? rows.filter((row) => ranks.has(row)) : rows;
    if (ranks && exactFirst) this.matches.sort((a, b) => ranks.get(a) - ranks.get(b));
    this.find(".missed").textContent = missing?.length ? `Not in this table: ${missing.join(", ")}` : "";
    this.show(0);
  }

  search(text) {
    const texts = this.columns.filter((column) => column.names);
    const describe = (_, row) => searchable(texts.map((column) => column.at(row)), this.value("peptide", row), this.value("charge", row));
    this.index ??= new SearchIndex(this.order.map(describe));
    return this.index.search(text);
  }

  chooseRow(row) {
    this.find("input").value = "";
    this.narrow(false);
    this.show(this.matches.indexOf(row));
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
    this.showEvidence(this.row);
    for (const follower of this.followers) follower(this.row);
  }

  addRow(position) {
    const canChoose = this.plotters.length > 0 || Boolean(this.narrows);
    const line = add(this.find("tbody"), "tr", { "aria-selected": canChoose && position === this.chosen });
    // Redrawing the rows would drop text that the reader has just marked to copy.
    line.onclick = () => getSelection().isCollapsed && this.show(position);
    for (const column of this.columns) {
      const value = column.at(this.matches[position]);
      add(line, "td", column.names ? { title: value } : { class: "number", title: value }, spell(value, column.format));
    }
  }

  showEvidence(row) {
    const area = this.find(".evidence");
    area.replaceChildren();
    if (row === undefined) {
      if (this.unlisted) add(area, "p", { class: "quiet" }, this.unlisted);
      else if (this.isNarrowed) this.pointToTheRest(add(area, "p", { class: "quiet" }), this.protein);
      return;
    }
    const why = this.value("why", row);
    if (why) add(area, "p", { class: "why" }, why);
    const plots = this.plotters.flatMap((plot) => plot(row));
    area.append(...plots);
    area.querySelectorAll("figure").forEach(offerSaving);
    const expected = area.querySelector(".hit") ? (this.value("runs", row) ?? 1) : 1;
    if (this.plotters.length && plots.length < expected && !why) {
      this.pointToTheRest(add(area, "p", { class: "quiet" }), this.value(this.proteinKey, row));
    }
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
