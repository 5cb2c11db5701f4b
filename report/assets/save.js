// Save a plot as SVG or PNG, and a table as TSV.
"use strict";

const PNG_SCALE = 4;
// Written on each element, since drawing programs apply a style sheet badly or not at all.
const SVG_STYLES = [
  "fill", "fill-opacity", "stroke", "stroke-width", "stroke-opacity", "stroke-dasharray",
  "stroke-linecap", "stroke-linejoin", "font-size",
];

function download(title, extension, blob) {
  const link = document.createElement("a");
  link.download = `${title.replace(/[^\p{L}\p{N}]+/gu, "_").slice(0, 80)}.${extension}`;
  link.href = URL.createObjectURL(blob);
  link.click();
}

// The plot with its title and legend, as the text of an SVG file.
function standalone(figure) {
  const plot = figure.querySelector("svg");
  const { width, height } = plot.viewBox.baseVal;
  const copy = plot.cloneNode(true);
  const copies = copy.querySelectorAll("*");
  plot.querySelectorAll("*").forEach((element, i) => {
    const style = getComputedStyle(element);
    for (const name of SVG_STYLES) copies[i].setAttribute(name, style.getPropertyValue(name));
  });
  const title = figure.querySelector("h3").textContent;
  add(copy, "text", { x: 8, y: -8, "font-size": Math.min(13, (1.7 * width) / title.length), "font-weight": 700 }, title);
  let [x, y] = [8, height + 14];
  for (const entry of figure.querySelectorAll(".legend span")) {
    const room = 26 + 6 * entry.textContent.length;
    if (x > 8 && x + room > width) [x, y] = [8, y + 15];
    add(copy, "rect", { x, y: y - 9, width: 9, height: 9, fill: entry.firstChild.style.background.replace("transparent", "none") });
    add(copy, "text", { x: x + 13, y, "font-size": 11 }, entry.textContent);
    x += room;
  }
  const size = { width, height: y + 34 };
  copy.prepend(add(copy, "rect", { y: -26, ...size, fill: "#fff" }));
  const attributes = { ...size, viewBox: `0 -26 ${width} ${size.height}`, "font-family": "Helvetica, Arial, sans-serif" };
  for (const [name, value] of Object.entries(attributes)) copy.setAttribute(name, value);
  return { title, ...size, text: new XMLSerializer().serializeToString(copy) };
}

function saveSvg(figure) {
  const { title, text } = standalone(figure);
  download(title, "svg", new Blob([text], { type: "image/svg+xml" }));
}

async function savePng(figure) {
  const { title, width, height, text } = standalone(figure);
  const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const canvas = Object.assign(document.createElement("canvas"), { width: PNG_SCALE * width, height: PNG_SCALE * height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(title, "png", blob));
}

function offerSaving(figure) {
  const tools = add(figure, "div", { class: "save" });
  figure.prepend(tools);
  add(tools, "button", { title: "Save as SVG" }, "SVG").onclick = () => saveSvg(figure);
  add(tools, "button", { title: "Save as PNG" }, "PNG").onclick = () => savePng(figure);
  return tools;
}

// Text that a spreadsheet would run as a formula gets a leading ', as in pepcast's own tables.
function tsvCell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(value);
  const text = value.replace(/^('*[=+\-@]|[\t\r])/, "'$1");
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveTsv(title, rows) {
  const lines = rows.map((row) => `${row.map(tsvCell).join("\t")}\n`);
  download(title, "tsv", new Blob(lines, { type: "text/tab-separated-values" }));
}

function offerPlainTable(table) {
  const value = (cell) => ("value" in cell.dataset ? parseFloat(cell.dataset.value) : (cell.querySelector("abbr")?.title ?? cell.textContent));
  const isDrawn = (cell) => [...table.rows].some((row) => row.cells[cell.cellIndex].querySelector("svg"));
  const rows = () => {
    const kept = [...table.rows[0].cells].filter((cell) => !isDrawn(cell));
    return [...table.rows].map((row) => kept.map(({ cellIndex }) => value(row.cells[cellIndex])));
  };
  const frame = table.closest(".listing, details");
  const tools = frame.querySelector(".tools") ?? frame.insertBefore(add(frame, "div", { class: "save" }), table.parentNode);
  add(tools, "button", {}, "TSV").onclick = () => saveTsv(table.getAttribute("aria-label"), rows());
}
