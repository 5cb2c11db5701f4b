// The dialog that chooses files and folders.
import { ask, byId, fromTemplate } from "./common.js";

let folder = "";
let several = false;
let onChoice;
const ticked = new Set();
const rows = () => [...byId("picker-entries").children];

function spellSize(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(bytes || 1) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}

// Every choice stays in view, also once its folder is left or the filter hides it.
function showTicked() {
  byId("picker-note").textContent = `${ticked.size} ticked`;
  byId("picker-choose").disabled = !ticked.size;
  for (const row of rows()) row.querySelector("input").checked = ticked.has(row.dataset.path);
  byId("picker-ticked").replaceChildren(...[...ticked].map(chip));
}

function chip(path) {
  const button = Object.assign(document.createElement("button"), { textContent: `${path} ×` });
  button.setAttribute("aria-label", `Untick ${path}`);
  button.onclick = () => {
    ticked.delete(path);
    showTicked();
  };
  return button;
}

function choose() {
  byId("picker").close();
  onChoice([...ticked]);
}

function entryRow({ name, path, bytes }) {
  const row = fromTemplate("entry");
  const [box, open] = [row.querySelector("input"), row.querySelector("button")];
  const isFolder = bytes === null;
  row.querySelector(".name").textContent = isFolder ? `${name}/` : name;
  row.querySelector(".size").textContent = isFolder ? "" : spellSize(bytes);
  row.dataset.path = path;
  box.type = several ? "checkbox" : "radio";
  box.onchange = () => {
    if (!several) ticked.clear();
    box.checked ? ticked.add(path) : ticked.delete(path);
    showTicked();
  };
  if (isFolder) {
    open.setAttribute("aria-label", `Open ${name}`);
    open.onclick = row.ondblclick = () => {
      ticked.delete(path);
      show(path);
    };
  } else {
    open.remove();
    row.ondblclick = () => {
      ticked.add(path);
      choose();
    };
  }
  return row;
}

async function show(path) {
  folder = path;
  byId("picker-place").textContent = `./${folder}`;
  byId("picker-up").disabled = !folder;
  byId("picker-filter").value = "";
  byId("picker-entries").replaceChildren();
  try {
    const entries = await ask(`listing?folder=${encodeURIComponent(path)}`);
    if (folder === path) byId("picker-entries").replaceChildren(...entries.map(entryRow));
    showTicked();
  } catch (error) {
    byId("picker-note").textContent = error.message;
  }
}

// Calls `whenChosen` with the ticked paths.
export function pick(label, takesSeveral, whenChosen) {
  [several, onChoice] = [takesSeveral, whenChosen];
  ticked.clear();
  showTicked();
  byId("picker-title").textContent = `Choose: ${label}`;
  byId("picker-all").hidden = !several;
  byId("picker").showModal();
  show(folder);
}

byId("picker-choose").onclick = choose;
byId("picker-cancel").onclick = () => byId("picker").close();
byId("picker-up").onclick = () => show(folder.split("/").slice(0, -1).join("/"));
byId("picker-filter").oninput = ({ target }) => {
  const wanted = target.value.toLowerCase();
  for (const row of rows()) row.hidden = !row.querySelector(".name").textContent.toLowerCase().includes(wanted);
};
byId("picker-all").onclick = () => {
  const shownFiles = rows().filter((row) => !row.hidden && !row.querySelector("button"));
  for (const row of shownFiles) row.querySelector("input:not(:checked)")?.click();
};
