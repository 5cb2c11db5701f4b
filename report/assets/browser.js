// Searchable, sortable tables, from what report/browser.py packed into the page.

const PAGE_ROWS = 8;
const ARRAY_TYPES = { u1: Uint8Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };

function unpack({ kind, bytes, names, heading }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) raw[i] = text.charCodeAt(i);
  const values = new ARRAY_TYPES[kind](raw.buffer);
  return { heading, names, at: names ? (i) => names[values[i]] : (i) => values[i] };
}

function spell(value) {
  if (typeof value === "string") return value;
  if (Number.isNaN(value)) return "";
  const size = Math.abs(value);
  if (size >= 1e5 || (size > 0 && size < 1e-3)) return value.toExponential(1);
  if (Number.isInteger(value) || size >= 1000) return Math.round(value).toLocaleString("en");
  return value.toFixed(size < 1 ? 3 : 2);
}

// Gives a function from a row to its plot, or to null where the page holds no points for it.
function plotter({ plot, groups, offsets, columns }) {
  const [group, offset] = [unpack(groups).at, unpack(offsets).at];
  const unpacked = Object.entries(columns).map(([name, packed]) => [name, unpack(packed)]);
  const byColumn = (read) => Object.fromEntries(unpacked.map(([name, column]) => [name, read(column)]));
  return (row) => {
    const [start, stop] = [offset(group(row)), offset(group(row) + 1)];
    if (start === stop) return null;
    const points = byColumn((column) => Array.from({ length: stop - start }, (_, i) => column.at(start + i)));
    return PLOTS[plot](points, byColumn((column) => column.names));
  };
}

class Browser {
  constructor(root) {
    const content = JSON.parse(root.querySelector("script").textContent);
    this.find = (selector) => root.querySelector(selector);
    this.columns = content.columns.map(unpack);
    this.plotters = content.evidence.map(plotter);
    this.order = Array.from({ length: content.rows }, (_, row) => row);
    for (const column of this.columns) {
      const heading = add(this.find("thead tr"), "th", column.names ? {} : { class: "number" });
      add(heading, "button", {}, column.heading).onclick = () => this.sort(column, heading);
    }
    this.find("input").oninput = () => this.filter();
    this.find(".previous").onclick = () => this.choose(this.first - PAGE_ROWS);
    this.find(".next").onclick = () => this.choose(this.first + PAGE_ROWS);
    this.find("tbody").onkeydown = (event) => {
      const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.choose(this.chosen + step);
    };
    this.filter();
  }

  sort(column, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.order.sort((a, b) => {
      const [x, y] = [column.at(a), column.at(b)];
      return Number.isNaN(x) - Number.isNaN(y) || sign * ((x > y) - (x < y));
    });
    this.filter();
  }

  filter() {
    const words = this.find("input").value.toLowerCase().split(/\s+/).filter(Boolean);
    this.matches = this.order.filter((row) => words.every((word) => this.searchText(row).includes(word)));
    this.choose(0);
  }

  // A peptide is also found by its bare sequence.
  searchText(row) {
    this.texts ??= [];
    if (this.texts[row] === undefined) {
      const text = this.columns.filter((column) => column.names).map((column) => column.at(row)).join(" ");
      this.texts[row] = `${text} ${text.replace(/\[[^\]]*\]/g, "")}`.toLowerCase();
    }
    return this.texts[row];
  }

  choose(place) {
    const total = this.matches.length;
    this.chosen = Math.max(0, Math.min(place, total - 1));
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

  addRow(place) {
    const isChosen = place === this.chosen && this.plotters.length > 0;
    const line = add(this.find("tbody"), "tr", { "aria-selected": isChosen });
    // Redrawing the rows would drop text that the reader has just marked to copy.
    line.onclick = () => getSelection().isCollapsed && place !== this.chosen && this.choose(place);
    for (const column of this.columns) {
      const value = column.at(this.matches[place]);
      add(line, "td", column.names ? { title: value } : { class: "number", title: value }, spell(value));
    }
  }

  showEvidence(row) {
    const area = this.find(".evidence");
    area.replaceChildren();
    if (row === undefined || !this.plotters.length) return;
    area.append(...this.plotters.map((plot) => plot(row)).filter(Boolean));
    if (!area.children.length) add(area, "p", { class: "quiet" }, "Plots are kept for the best rows only.");
  }
}

for (const root of document.querySelectorAll(".browser")) new Browser(root);
