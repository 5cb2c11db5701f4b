// The menu, and the form of the chosen job.
import { ask, byId, fromTemplate } from "./common.js";
import { pollJobs, showJobs } from "./jobs.js";
import { pick } from "./picker.js";
import { settings, showReference } from "./reference.js";

const FIRST_COMMAND = "search dia";
const FURTHER_FIELDS = [
  { name: "settings", label: "Other settings", help: "such as seed=1 method=paper", holds: "text", count: "several" },
  { name: "config", label: "Settings file", help: "YAML file of settings", holds: "input", count: "one" },
];

const { folder, commands } = await ask("commands");
const DRAFTS_KEY = `pepcast forms in ${folder}`;
const drafts = storedDrafts();
let command;
let previews = 0;
// The number of the job that this form has queued. Run is off until the form changes or it ends.
let queuedAs = null;

const anchor = ({ name }) => `#${name.replace(" ", "-")}`;
const sentence = (text) => `${text.replaceAll("`", "").replace(/^[a-z](?![a-z]*[A-Z])/, (first) => first.toUpperCase())}.`;
const filledIn = () => ({ command: command.name, fields: Object.fromEntries(new FormData(byId("form"))) });

// A browser may forbid storage; the forms then last until a reload.
function storedDrafts() {
  try {
    return JSON.parse(localStorage.getItem(DRAFTS_KEY)) ?? {};
  } catch {
    return {};
  }
}

function keepDraft({ command: name, fields }) {
  drafts[name] = fields;
  try {
    localStorage.setItem(DRAFTS_KEY, JSON.stringify(drafts));
  } catch {}
}

function field({ name, label, help, holds, count = "one", required, choices = [] }) {
  const row = fromTemplate("field");
  const several = count !== "one";
  const control = row.querySelector(choices.length ? "select" : several ? "textarea" : "input");
  const button = row.querySelector("button");
  const addLines = (lines) => {
    const earlier = several ? control.value.split("\n").filter(Boolean) : [];
    control.value = [...new Set([...earlier, ...lines])].join("\n");
    formChanged();
  };
  for (const other of row.querySelectorAll("input, textarea, select")) if (other !== control) other.remove();
  for (const choice of choices.length && !required ? ["", ...choices] : choices) control.add(new Option(choice));
  Object.assign(control, { id: `field-${name}`, name, value: drafts[command.name]?.[name] ?? control.value });
  control.placeholder = settings.find(({ key }) => key === name)?.default.replace(/^\[|\]$/g, "") ?? "";
  Object.assign(row.querySelector("label"), { htmlFor: control.id, textContent: label });
  row.classList.toggle("optional", Boolean(holds) && !required);
  row.querySelector("p").textContent = sentence(help);
  if (name === "settings") {
    button.textContent = "All settings";
    button.onclick = () => showReference((override) => addLines([override]));
  } else {
    button.hidden = holds !== "input";
    button.setAttribute("aria-label", `Browse for ${label}`);
    button.onclick = () => pick(label, several, addLines);
  }
  return row;
}

function allowRun() {
  queuedAs = null;
  byId("run").disabled = false;
  byId("started").textContent = "";
}

async function formChanged() {
  for (const area of document.querySelectorAll("textarea")) area.rows = Math.min(6, area.value.split("\n").length);
  byId("problem").textContent = "";
  byId("copy").textContent = "Copy";
  allowRun();
  keepDraft(filledIn());
  const turn = ++previews;
  const answer = await ask("command-line", filledIn()).catch(() => ({ command_line: "" }));
  if (turn === previews) byId("command-line").textContent = answer.command_line;
}

function showForm() {
  command = commands.find((each) => anchor(each) === location.hash) ?? commands.find(({ name }) => name === FIRST_COMMAND);
  for (const link of byId("menu").children) link.setAttribute("aria-current", link.hash === anchor(command));
  byId("title").textContent = command.title;
  byId("about").textContent = sentence(command.help);
  byId("fields").replaceChildren(...command.arguments.map(field));
  byId("common").replaceChildren(...command.settings.map(field));
  byId("further").replaceChildren(...FURTHER_FIELDS.map(field));
  formChanged();
}

function isConfirmed(question) {
  const dialog = byId("question");
  byId("question-text").textContent = question;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

async function run() {
  const [form, turn] = [filledIn(), previews];
  byId("run").disabled = true;
  try {
    const { question } = await ask("check", form);
    if (question && !(await isConfirmed(question))) return allowRun();
    const jobs = await ask("jobs", form);
    if (turn === previews) {
      queuedAs = jobs.length - 1;
      byId("started").textContent = "Added to the jobs.";
    }
    showJobs(jobs);
  } catch (error) {
    byId("problem").textContent = error.message;
    allowRun();
  }
}

function edit(job) {
  keepDraft(job);
  history.pushState(null, "", anchor({ name: job.command }));
  showForm();
  scrollTo(0, 0);
}

byId("form").oninput = formChanged;
byId("form").onsubmit = (event) => {
  event.preventDefault();
  run();
};
byId("question-yes").onclick = () => byId("question").close("yes");
byId("question-no").onclick = () => byId("question").close();
byId("copy").onclick = async () => {
  await navigator.clipboard.writeText(byId("command-line").textContent);
  byId("copy").textContent = "Copied";
};
byId("folder").textContent = folder;
for (const each of commands) {
  byId("menu").append(Object.assign(document.createElement("a"), { href: anchor(each), textContent: each.title }));
}
addEventListener("edit-job", ({ detail }) => edit(detail));
addEventListener("run-again", ({ detail }) => {
  edit(detail);
  run();
});
addEventListener("jobs-shown", ({ detail: underWay }) => underWay[queuedAs] === false && allowRun());
window.onhashchange = showForm;
showForm();
pollJobs();
