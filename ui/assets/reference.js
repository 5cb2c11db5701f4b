// The searchable list of all settings.
import { ask, byId, fromTemplate } from "./common.js";

const settings = await ask("settings");

// Calls `whenChosen` with "key=default".
export function showReference(whenChosen) {
  const row = ({ key, default: value, meaning }) => {
    const item = fromTemplate("setting");
    const override = `${key}=${value.replaceAll(", ", ",")}`;
    item.querySelector("code").textContent = override;
    item.querySelector("p").textContent = meaning;
    item.querySelector("button").setAttribute("aria-label", `Use ${key}`);
    item.querySelector("button").onclick = () => {
      byId("reference").close();
      whenChosen(override);
    };
    return item;
  };
  byId("reference-entries").replaceChildren(...settings.map(row));
  byId("reference-filter").value = "";
  byId("reference").showModal();
}

byId("reference-close").onclick = () => byId("reference").close();
byId("reference-filter").oninput = ({ target }) => {
  const words = target.value.toLowerCase().split(/\s+/);
  for (const item of byId("reference-entries").children) {
    item.hidden = !words.every((word) => item.firstElementChild.textContent.toLowerCase().includes(word));
  }
};
