// The list of jobs, kept up to date while any is under way.
import { ask, byId, fromTemplate } from "./common.js";

const POLL_MS = 500;
const cards = [];
let nextPoll;

const isUnderWay = (job) => ["waiting", "running", "stopping"].includes(job.state);

function newCard(number) {
  const card = fromTemplate("job");
  card.querySelector(".cancel").onclick = () => ask(`jobs/${number}/cancel`, {}).then(showJobs);
  byId("jobs").prepend(card);
  return card;
}

function fill(card, job) {
  const part = (selector) => card.querySelector(selector);
  const write = (selector, text) => {
    // Rewriting equal text would drop what the reader has marked to copy.
    if (part(selector).textContent !== text) part(selector).textContent = text;
  };
  const marked = (mark) => job.lines.filter((line) => line.startsWith(mark)).map((line) => line.slice(mark.length));
  const isRunning = job.state === "running";
  const percent = job.progress?.percent ?? null;
  card.dataset.state = job.state;
  write("h3", job.title);
  write(".state", job.state);
  write(".time", job.seconds === null ? "" : `${Math.floor(job.seconds / 60)}:${String(job.seconds % 60).padStart(2, "0")}`);
  write(".command", job.command_line);
  write(".stage", isRunning ? [marked("... ").at(-1), job.progress?.text].filter(Boolean).join(" · ") : "");
  write(".headline", job.headline.join("\n"));
  write(".warnings", marked("warning: ").join("\n"));
  write(".problem", job.state === "failed" ? (marked("error: ").at(-1) ?? job.lines.at(-1) ?? "") : "");
  write(".log", job.lines.join("\n"));
  part("details").hidden = !job.lines.length;
  part("progress").hidden = !isRunning;
  percent === null ? part("progress").removeAttribute("value") : (part("progress").value = percent);
  part(".cancel").hidden = !isUnderWay(job);
  part(".cancel").disabled = job.state === "stopping";
  part(".report").hidden = !job.report;
  if (job.report) part(".report").href = `files/${job.report.split("/").map(encodeURIComponent).join("/")}`;
}

export function showJobs(jobs) {
  jobs.forEach((job, number) => fill((cards[number] ??= newCard(number)), job));
  byId("no-jobs").hidden = jobs.length > 0;
  clearTimeout(nextPoll);
  if (jobs.some(isUnderWay)) nextPoll = setTimeout(pollJobs, POLL_MS);
}

export function pollJobs() {
  // A tunnel that dropped may come back.
  ask("jobs").then(showJobs, () => (nextPoll = setTimeout(pollJobs, 10 * POLL_MS)));
}
