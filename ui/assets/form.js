// The menu, and the form of the chosen job.
import { ask, byId, fromTemplate } from "./common.js";
import { pollJobs, showJobs } from "./jobs.js";
import { pick } from "./picker.js";

const FIRST_COMMAND = "search dia";
const SETTING_FIELDS = [
  { name: "settings", label: "Settings", help: "such as seed=1 method=paper", holds: "text", count: "several" },
  { name: "config", label: "Settings file", help: "YAML file of settings", holds: "input", count: "one" },
];

const { folder, commands } = await ask("commands");
const drafts = {};
let command;
let previews = 0;

const anchor = ({ name }) => `#${name.replace(" ", "-")}`;
const sentence = (text) => `${text.replaceAll("`", "").replace(/^[a-z](?![a-z]*[A-Z])/, (first) => first.toUpperCase())}.`;
const filledIn = () => ({ command: command.name, fields: Object.fromEntries(new FormData(byId("form"))) });

function field({ name, label, help, holds, count, required, choices = [] }) {
  const row = fromTemplate("field");
  const several = count !== "one";
  const control = row.querySelector(choices.length ? "select" : several ? "textarea" : "input");
  const browse = row.querySelector("button");
  for (const other of row.querySelectorAll("input, textarea, select")) if (other !== control) other.remove();
  for (const choice of choices.length && !required ? ["", ...choices] : choices) control.add(new Option(choice));
  Object.assign(control, { id: `field-${name}`, name, value: drafts[command.name]?.[name] ?? control.value });
  Object.assign(row.querySelector("label"), { htmlFor: control.id, textContent: label });
  row.classList.toggle("optional", !required);
  row.querySelector("p").textContent = sentence(help);
  row.querySelector("a").hidden = name !== "settings";
  browse.hidden = holds !== "input";
  browse.setAttribute("aria-label", `Browse for ${label}`);
  browse.onclick = () =>
    pick(label, several, (paths) => {
      const earlier = several ? control.value.split("\n").filter(Boolean) : [];
      control.value = [...new Set([...earlier, ...paths])].join("\n");
      formChanged();
    });
  return row;
}

async function formChanged() {
  for (const area of document.querySelectorAll("textarea")) area.rows = Math.min(6, area.value.split("\n").length);
  byId("problem").textContent = "";
  byId("copy").textContent = "Copy";
  drafts[command.name] = filledIn().fields;
  const turn = ++previews;
  const answer = await ask("command-line", filledIn()).catch(() => ({ command_line: "" }));
  if (turn === previews) byId("command-line").textContent = answer.command_line;
}

function showForm() {
  command = commands.find((each) => anchor(each) === location.hash) ?? commands.find(({ name }) => name === FIRST_COMMAND);
  for (const link of byId("menu").children) link.setAttribute("aria-current", link.hash === anchor(command));
  byId("title").textContent = command.title;
  byId("about").textContent = sentence(command.help);
  byId("fields").replaceChildren(...[...command.arguments, ...SETTING_FIELDS].map(field));
  formChanged();
}

byId("form").oninput = formChanged;
byId("form").onsubmit = async (event) => {
  event.preventDefault();
  byId("run").disabled = true;
  await ask("jobs", filledIn()).then(showJobs, (error) => (byId("problem").textContent = error.message));
  byId("run").disabled = false;
};
byId("copy").onclick = async () => {
  await navigator.clipboard.writeText(byId("command-line").textContent);
  byId("copy").textContent = "Copied";
};
byId("folder").textContent = folder;
for (const each of commands) {
  byId("menu").append(Object.assign(document.createElement("a"), { href: anchor(each), textContent: each.title }));
}
window.onhashchange = showForm;
showForm();
pollJobs();
