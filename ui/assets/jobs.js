// The list of jobs, kept up to date.
import { ask, byId, fromTemplate, isConfirmed } from "./common.js";

const BUSY_POLL_MS = 500;
const IDLE_POLL_MS = 4000;
const OUTCOMES = {
  replaced: (output) => `A later job has replaced ${output}. This answer is of the old one.`,
  removed: (output) => `${output} is no longer there.`,
};
const cards = [];
let known = [];
let nextPoll;

const isUnderWay = (job) => ["waiting", "held", "running", "stopping"].includes(job.state);
const fileLink = (path) => `files/${path.split("/").map(encodeURIComponent).join("/")}`;
const tell = (name, detail) => dispatchEvent(new CustomEvent(name, { detail }));
const marked = (job, mark) => job.lines.filter((line) => line.startsWith(mark)).map((line) => line.slice(mark.length));
const failure = (job) => (job.state === "failed" && !job.headline.length ? (marked(job, "error: ").at(-1) ?? job.lines.at(-1) ?? "") : "");

function newCard(number) {
  const card = fromTemplate("job");
  const on = (selector, action) => (card.querySelector(selector).onclick = action);
  const post = (action) => () => ask(`jobs/${number}/${action}`, {}).then(showJobs, showUnknown);
  on(".cancel", post("cancel"));
  on(".release", post("release"));
  on(".again", () => {
    const { command, fields } = known[number];
    const showRefusal = (text) => (card.querySelector(".refusal").textContent = text);
    startJobs({ command, fields }).then(() => showRefusal(""), (error) => showRefusal(error.message));
  });
  on(".edit", () => tell("edit-job", [known[number], { message: failure(known[number]), faulty: known[number].faulty }]));
  byId("jobs").prepend(card);
  byId("job-list").scrollTop = 0;
  return card;
}

function notice(job) {
  if (job.state === "held") return `The job that makes ${job.held_for} did not finish. This one starts once that is run again.`;
  if (job.state === "interrupted") return "pepcast was ended before this job finished.";
  if (job.state === "unknown") return "pepcast does not answer, so this job has most likely stopped.";
  return OUTCOMES[job.outcome]?.(job.output) ?? "";
}

function when(job) {
  const took = job.seconds === null ? "" : `${Math.floor(job.seconds / 60)}:${String(job.seconds % 60).padStart(2, "0")}`;
  const date = new Date(1000 * job.queued).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return isUnderWay(job) ? took : [date, took].filter(Boolean).join(" · ");
}

function fill(card, job) {
  const part = (selector) => card.querySelector(selector);
  const write = (selector, text) => {
    // Rewriting equal text would drop what the reader has marked to copy.
    if (part(selector).textContent !== text) part(selector).textContent = text;
  };
  const isRunning = job.state === "running";
  const percent = (job.step ?? job.progress)?.percent ?? null;
  card.dataset.state = job.state;
  card.classList.toggle("outdated", Boolean(job.outcome));
  write("h3", job.title);
  write(".state", job.outcome ?? job.state);
  write(".time", when(job));
  write(".command", job.command_line || `${job.output}/`);
  write(".stage", isRunning ? [marked(job, "... ").at(-1), job.step?.text, job.progress?.text].filter(Boolean).join(" · ") : "");
  write(".notice", notice(job));
  write(".headline", job.headline.join("\n"));
  write(".warnings", marked(job, "warning: ").join("\n"));
  write(".problem", failure(job));
  write(".log", job.lines.join("\n"));
  part("details").hidden = !job.lines.length;
  part("progress").hidden = !isRunning;
  percent === null ? part("progress").removeAttribute("value") : (part("progress").value = percent);
  part(".cancel").hidden = !isUnderWay(job);
  part(".cancel").disabled = job.state === "stopping";
  part(".release").hidden = job.state !== "held";
  part(".again").hidden = !job.fields || isUnderWay(job) || job.state === "unknown";
  part(".edit").hidden = !job.fields;
  for (const kind of ["report", "file"]) {
    part(`.${kind}`).hidden = !job[kind];
    if (job[kind]) part(`.${kind}`).href = fileLink(job[kind]);
  }
}

function showJobs(jobs) {
  known = jobs;
  jobs.forEach((job, number) => fill((cards[number] ??= newCard(number)), job));
  byId("no-jobs").hidden = jobs.length > 0;
  tell("jobs-shown", jobs.map(isUnderWay));
  clearTimeout(nextPoll);
  nextPoll = setTimeout(pollJobs, jobs.some(isUnderWay) ? BUSY_POLL_MS : IDLE_POLL_MS);
}

// Polling goes on: a tunnel that dropped may come back.
const showUnknown = () => showJobs(known.map((job) => (isUnderWay(job) ? { ...job, state: "unknown" } : job)));

// Checks a filled-in form, and queues its jobs. Gives the number of the last, or null if the user says no.
export async function startJobs(form) {
  const { question } = await ask("check", form);
  if (question && !(await isConfirmed(question, "Yes, run"))) return null;
  showJobs(await ask("jobs", form));
  return known.length - 1;
}

// Whether a job in the list has these fields, so that they can be had again.
export function wasRun(command, fields) {
  const isAlike = (job) => Object.entries(fields).every(([name, text]) => text.trim() === (job.fields[name] ?? ""));
  return known.some((job) => job.command === command && job.fields && isAlike(job));
}

export const pollJobs = () => ask("jobs").then(showJobs, showUnknown);
