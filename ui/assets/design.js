// The dialog that edits a design. `grid` holds its cells as text; the first row is the header.
import { ask, byId, coalesced } from "./common.js";

const MOVES = { Enter: 1, ArrowDown: 1, ArrowUp: -1 };
let form, runs, grid, onSave;
// What was opened last, so that closing the dialog loses nothing.
let opened;

const cellAt = (row, column) => byId("design-grid").rows[row]?.querySelectorAll("input")[column];
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const showFault = (error) => showVerdict({ problem: error.message });

function showVerdict({ summary = "", warnings = [], problem = "", row }) {
  byId("design-summary").textContent = summary;
  byId("design-warnings").textContent = warnings.join("\n");
  byId("design-problem").textContent = problem;
  [...byId("design-grid").rows].forEach((each, number) => each.classList.toggle("faulty", number === row));
}

const check = coalesced(async (isCurrent) => {
  const verdict = await ask("design/check", { ...form, grid, runs }).catch((error) => ({ problem: error.message }));
  if (isCurrent()) showVerdict(verdict);
});

function remover(what, remaining) {
  return element("button", { textContent: "×", ariaLabel: `Remove ${what}`, tabIndex: -1, onclick: () => show(remaining()) });
}

function cell(text, row, column) {
  const input = element("input", { value: text, spellcheck: false, autocomplete: "off" });
  input.ariaLabel = row ? `${grid[0][column]}, row ${row}` : `Name of column ${column + 1}`;
  input.oninput = () => {
    grid[row][column] = input.value;
    check();
  };
  input.onkeydown = (event) => {
    if (!(event.key in MOVES)) return;
    event.preventDefault();
    cellAt(row + MOVES[event.key], column)?.select();
  };
  input.onpaste = (event) => {
    const text = event.clipboardData.getData("text");
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    ask("design/paste", { grid, text, row, column }).then(show, showFault).then(() => cellAt(row, column)?.focus());
  };
  return input;
}

function show(cells) {
  grid = cells;
  const table = byId("design-grid");
  const widths = grid[0].map((_, column) => Math.max(10, ...grid.map((row) => row[column].length)));
  table.replaceChildren();
  grid.forEach((texts, row) => {
    const line = table.insertRow();
    line.insertCell().textContent = row || "";
    texts.forEach((text, column) => {
      const place = line.insertCell();
      place.append(Object.assign(cell(text, row, column), { size: widths[column] }));
      if (!row && column) place.append(remover(`column ${text}`, () => grid.map((each) => each.toSpliced(column, 1))));
    });
    line.insertCell().append(row ? remover(`row ${row}`, () => grid.toSpliced(row, 1)) : "");
  });
  const channel = grid[0].findIndex((name) => name.toLowerCase() === "channel");
  byId("design-channels").value = [...new Set(grid.slice(1).map((row) => row[channel]))].filter(Boolean).join(", ");
  check();
}

// Opens the design of a filled-in form, and calls `whenSaved` with its file's name.
export async function editDesign(filledIn, whenSaved) {
  const design = await ask("design/open", filledIn);
  const isKept = JSON.stringify(design) === opened;
  [form, runs, onSave, opened] = [filledIn, design.runs, whenSaved, JSON.stringify(design)];
  byId("design-guessed").hidden = !design.is_guessed;
  byId("design-labelled").hidden = !design.takes_channels;
  byId("design-name").value = design.name;
  showVerdict({});
  show(isKept ? grid : design.grid);
  byId("design").showModal();
  cellAt(1, 1)?.focus();
}

function addColumn() {
  const name = byId("design-column").value.trim() || `column ${grid[0].length + 1}`;
  byId("design-column").value = "";
  show(grid.map((row, number) => [...row, number ? "" : name]));
  cellAt(1, grid[0].length - 1)?.focus();
}

byId("design-add-column").onclick = addColumn;
byId("design-column").addEventListener("keydown", ({ key }) => key === "Enter" && addColumn());
byId("design-add-row").onclick = () => {
  show([...grid, grid[0].map(() => "")]);
  cellAt(grid.length - 1, 0).focus();
};
byId("design-channels").onchange = ({ target }) => {
  const channels = [...new Set(target.value.split(/[\s,;]+/).filter(Boolean))];
  ask("design/channels", { grid, channels }).then(show, showFault);
};
byId("design-close").onclick = () => byId("design").close();
byId("design-save").onclick = async () => {
  const saved = await ask("design/save", { ...form, grid, name: byId("design-name").value.trim() }).catch(showFault);
  if (!saved) return;
  opened = null;
  byId("design").close();
  onSave(saved.name);
};
