// The menu, and the form of the chosen job.
import { ask, byId, coalesced, isConfirmed } from "./common.js";
import { editDesign } from "./design.js";
import { fieldRow, sentence, setField, showProblem, showStates } from "./fields.js";
import { pollJobs, startJobs, wasRun } from "./jobs.js";

const FURTHER_FIELDS = ["settings", "config"];

const { folder, forms } = await ask("forms");
const DRAFTS_KEY = `pepcast forms in ${folder}`;
const drafts = storedDrafts();
let form;
let changes = 0;
// The number of the job that this form has queued. Run is off until the form changes or it ends.
let queuedAs = null;

const anchor = ({ name }) => `#${name.replace(" ", "-")}`;
const filledIn = () => ({ command: form.name, fields: Object.fromEntries(new FormData(byId("form"))) });
const placeOf = ({ name, holds }) => (holds.endsWith("setting") ? "common" : FURTHER_FIELDS.includes(name) ? "further" : "fields");

// A browser may forbid storage; the forms then last until a reload.
function storedDrafts() {
  try {
    return JSON.parse(localStorage.getItem(DRAFTS_KEY)) ?? {};
  } catch {
    return {};
  }
}

function keepDraft({ command, fields }) {
  drafts[command] = fields;
  try {
    localStorage.setItem(DRAFTS_KEY, JSON.stringify(drafts));
  } catch {}
}

function allowRun() {
  queuedAs = null;
  byId("run").disabled = false;
  byId("started").textContent = "";
}

const showPreview = coalesced(async (isCurrent) => {
  const answer = await ask("preview", filledIn()).catch(() => null);
  if (!isCurrent()) return;
  byId("command-line").textContent = answer?.command_line ?? "";
  if (answer) showStates(answer.fields);
  keepDraft(filledIn());
});

function formChanged() {
  for (const area of byId("form").querySelectorAll("textarea")) area.rows = Math.min(6, area.value.split("\n").length);
  byId("copy").textContent = "Copy";
  changes++;
  showProblem();
  allowRun();
  keepDraft(filledIn());
  showPreview();
}

function showForm() {
  form = forms.find((each) => anchor(each) === location.hash) ?? forms[0];
  for (const link of byId("menu").children) link.setAttribute("aria-current", link.hash === anchor(form));
  byId("title").textContent = form.title;
  byId("about").textContent = sentence(form.help);
  for (const place of ["fields", "common", "further"]) {
    const fields = form.fields.filter((field) => placeOf(field) === place);
    byId(place).replaceChildren(...fields.map((field) => fieldRow(field, drafts[form.name]?.[field.name])));
  }
  byId("form").querySelector(".edit-design")?.addEventListener("click", () => {
    editDesign(filledIn(), (name) => setField("design", name)).catch(showProblem);
  });
  formChanged();
}

async function run() {
  const turn = changes;
  byId("run").disabled = true;
  try {
    const last = await startJobs(filledIn());
    if (last === null || turn !== changes) return allowRun();
    queuedAs = last;
    byId("started").textContent = "Added to the jobs.";
  } catch (error) {
    showProblem(error);
    allowRun();
  }
}

async function edit(job, problem) {
  const { title, fields } = forms.find(({ name }) => name === job.command);
  const draft = drafts[job.command] ?? {};
  const isTyped = fields.some(({ name, choices }) => !choices.length && draft[name]);
  const question = `Replace what is typed in “${title}” with this job's fields?`;
  if (isTyped && !wasRun(job.command, draft) && !(await isConfirmed(question, "Yes, replace"))) return;
  keepDraft(job);
  history.pushState(null, "", anchor({ name: job.command }));
  showForm();
  scrollTo(0, 0);
  showProblem(problem);
}

byId("form").oninput = formChanged;
// A corrected value waits until its field is left.
byId("form").addEventListener("focusout", showPreview);
byId("form").onsubmit = (event) => {
  event.preventDefault();
  run();
};
byId("copy").onclick = async () => {
  await navigator.clipboard.writeText(byId("command-line").textContent);
  byId("copy").textContent = "Copied";
};
byId("folder").textContent = folder;
for (const each of forms) {
  byId("menu").append(Object.assign(document.createElement("a"), { href: anchor(each), textContent: each.title }));
}
addEventListener("edit-job", ({ detail }) => edit(...detail));
addEventListener("jobs-shown", ({ detail: underWay }) => underWay[queuedAs] === false && allowRun());
window.onhashchange = showForm;
showForm();
pollJobs();
