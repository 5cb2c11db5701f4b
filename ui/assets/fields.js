// The fields of a form: how they are built, and what they show.
import { byId, fromTemplate } from "./common.js";
import { pick } from "./picker.js";
import { showReference } from "./reference.js";

export const sentence = (text) => `${text.replaceAll("`", "").replace(/^[a-z](?![a-z]*[A-Z])/, (first) => first.toUpperCase())}.`;
const controls = () => [...byId("form").querySelectorAll(".field [name]")];

export function setField(name, text) {
  byId(`field-${name}`).value = text;
  byId("form").dispatchEvent(new Event("input"));
}

export function fieldRow({ name, label, help, holds, count, required, choices }, text) {
  const row = fromTemplate("field");
  const several = count !== "one";
  const takesPaste = name === "proteins";
  const control = row.querySelector(choices.length ? "select" : several || takesPaste ? "textarea" : "input");
  const button = row.querySelector(".browse");
  const addLines = (lines) => {
    const earlier = several ? control.value.split("\n").filter(Boolean) : [];
    setField(name, [...new Set([...earlier, ...lines])].join("\n"));
  };
  for (const other of row.querySelectorAll("input, textarea, select")) if (other !== control) other.remove();
  for (const choice of choices.length && !required ? ["", ...choices] : choices) control.add(new Option(choice, choice));
  Object.assign(control, { id: `field-${name}`, name, value: text ?? control.value });
  Object.assign(row.querySelector("label"), { htmlFor: control.id, textContent: label });
  row.classList.toggle("optional", !holds.endsWith("setting") && !required);
  row.querySelector(".help").textContent = sentence(help);
  if (name !== "design") row.querySelector(".edit-design").remove();
  if (name === "settings") {
    button.textContent = "All settings";
    button.onclick = () => showReference((override) => addLines([override]));
  } else if (holds === "input") {
    button.setAttribute("aria-label", `Browse for ${label}`);
    button.onclick = () => pick(label, several, addLines);
  } else {
    button.remove();
  }
  return row;
}

// `states` has the fields that apply.
export function showStates(states) {
  for (const control of controls()) {
    const [row, state] = [control.closest(".field"), states[control.name]];
    row.hidden = !state;
    row.querySelector(".note").textContent = state?.note ?? "";
    if (state?.value && control !== document.activeElement) control.value = state.value;
    if (control.options?.[0].value === "") control.options[0].text = state?.if_blank ?? "";
    else control.placeholder = state?.if_blank ?? "";
  }
}

export function showProblem({ message = "", faulty = [] } = {}) {
  byId("problem").textContent = message;
  for (const control of controls()) control.setAttribute("aria-invalid", faulty.includes(control.name));
  const first = byId(`field-${faulty[0]}`);
  first?.focus({ preventScroll: true });
  first?.scrollIntoView({ block: "center" });
}
