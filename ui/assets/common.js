// What every part of the page uses. Text is set as text, never as markup.

export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

// GET `path`, or POST `body` to it. A refusal becomes an Error with the server's message.
export async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${path}`, body && post).catch(() => null);
  byId("offline").hidden = response !== null && response.status !== 403;
  if (!response) throw new Error("pepcast does not answer.");
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
