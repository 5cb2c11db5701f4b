// What every part of the page uses. Text is set as text, never as markup.

export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

// GET `path`, or POST `body` to it. A refusal becomes an Error with the server's message, and the `faulty` fields.
export async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${path}`, body && post).catch(() => null);
  byId("offline").hidden = response !== null && response.status !== 403;
  if (!response) throw new Error("pepcast does not answer.");
  if (response.ok) return response.json();
  throw Object.assign(new Error(await response.text()), { faulty: response.headers.get("Faulty-Fields")?.split(" ") });
}

export function isConfirmed(question, yes) {
  const dialog = byId("question");
  byId("question-text").textContent = question;
  byId("question-yes").textContent = yes;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

// Makes `update` run one at a time. What is asked for meanwhile is done once, afterwards.
export function coalesced(update) {
  let [isRunning, isStale] = [false, false];
  return async () => {
    isStale = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isStale) {
        isStale = false;
        await update(() => !isStale);
      }
    } finally {
      isRunning = false;
    }
  };
}

byId("question-yes").onclick = () => byId("question").close("yes");
byId("question-no").onclick = () => byId("question").close();
