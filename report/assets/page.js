// Set the page's tables going, and tie them to each other and to the volcano plots.

// A click this far from a point, in the plot's own units, still chooses it.
const CLICK_RADIUS = 14;

// At first the table below shows all its rows, and only offers those of the first protein.
function linkTables(table) {
  const below = Browser.byTitle.get(table.narrows);
  if (!below) return;
  const proteinOf = (row) => (row === undefined ? undefined : table.value(table.proteinKey, row));
  below.follow(proteinOf(table.row), { narrow: false });
  table.followers.push((row) => below.follow(proteinOf(row)));
}

// A click on a volcano plot chooses the nearest row of its table, and a ring marks the chosen one.
function linkVolcano(figure) {
  const [svg, table] = [figure.querySelector("svg"), Browser.byTitle.get(figure.dataset.table)];
  if (!table) return;
  const [left, right, bottom, top, xLow, xHigh, yLow, yHigh] = svg.dataset.frame.split(" ").map(Number);
  const share = (value, low, high) => Math.min(1, Math.max(0, (value - low) / (high - low)));
  const pointOf = (row) => ({
    cx: left + share(table.value("log2_fold_change", row), xLow, xHigh) * (right - left),
    cy: bottom + share(-Math.log10(table.value("p_value", row)), yLow, yHigh) * (top - bottom),
  });
  const isDrawn = (row) => Object.values(pointOf(row)).every(Number.isFinite);
  const rows = table.order.filter((row) => table.value("comparison", row) === figure.dataset.comparison && isDrawn(row));
  svg.onclick = (event) => {
    const click = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    let [nearest, least] = [null, CLICK_RADIUS];
    for (const row of rows) {
      const { cx, cy } = pointOf(row);
      const far = Math.hypot(cx - click.x, cy - click.y);
      if (far < least) [nearest, least] = [row, far];
    }
    if (nearest !== null) table.chooseRow(nearest);
  };
  table.followers.push((chosen) => {
    svg.querySelector(".chosen")?.remove();
    const own = chosen === undefined ? undefined : rows.find((row) => table.name(row) === table.name(chosen));
    if (own !== undefined) add(svg, "circle", { class: "chosen", r: 6, ...pointOf(own) });
  });
}

function offerOneComparison(volcanoes) {
  const comparisons = new Set(volcanoes.map((figure) => figure.dataset.comparison));
  if (comparisons.size < 2) return;
  const section = volcanoes[0].closest("section");
  const label = add(section, "label", { class: "comparison" }, "Comparison");
  section.querySelector("h2").after(label);
  const menu = add(label, "select", { autocomplete: "off" });
  for (const name of ["", ...comparisons]) add(menu, "option", { value: name }, name || "All");
  menu.onchange = () => {
    for (const figure of volcanoes) figure.hidden = ![figure.dataset.comparison, ""].includes(menu.value);
    for (const table of Browser.byTitle.values()) if (table.all.has("comparison")) table.compare(menu.value);
  };
}

for (const figure of document.querySelectorAll(".figures figure")) {
  add(offerSaving(figure), "button", {}, "Size").onclick = () => figure.classList.toggle("enlarged");
}
document.querySelectorAll("table.plain").forEach(offerPlainTable);
for (const root of document.querySelectorAll(".browser")) new Browser(root);
Browser.byTitle.forEach(linkTables);
const volcanoes = [...document.querySelectorAll("figure[data-table]")];
volcanoes.forEach(linkVolcano);
offerOneComparison(volcanoes);
