// The fields of a dialog, which read and write settings under their keys in the YAML file.

import { listNames } from "../lib/api.js";
import { classes, h, render } from "../lib/dom.js";
import { visible } from "../lib/format.js";
import { textInput } from "./bits.js";

/** @import { Settings } from "../lib/api.js" */
/**
 * @typedef {object} Field
 * @property {string} key With a dot for each level, as in `dead_letter.exchange`.
 * @property {string} label
 * @property {"number" | "list" | "json" | "password" | "check"} [type] It is text by default.
 * @property {string[]} [choices] The empty one leaves the setting out.
 * @property {"queues" | "exchanges"} [suggest]
 * @property {string} [example]
 * @property {string} [hint]
 * @property {boolean} [isRequired]
 * @property {boolean} [isHalf] It shares a row with its neighbour.
 */

const SUGGESTIONS = 20;

/** @type {Field} */
export const NAME = { key: "name", label: "Name", isRequired: true };

/**
 * @param {Field[]} fields
 * @param {Settings} given What no field shows is passed on unchanged.
 */
export function form(fields, given = {}) {
  const controls = fields.map((field) => control(field, valueAt(given, field.key)));
  const element = h("div", { class: "fields" }, ...fields.map((field, at) => labelled(field, controls[at])));

  /** A field that is left empty is left out. */
  function read() {
    const settings = structuredClone(given);
    fields.forEach((field, at) => put(settings, field.key.split("."), parse(field, controls[at])));
    return settings;
  }

  return { element, read };
}

/** @type {(field: Field, value: any) => HTMLInputElement | HTMLSelectElement} */
function control({ type, choices, example, isRequired }, value) {
  if (type === "check") return h("input", { type: "checkbox", checked: Boolean(value) });
  if (choices) {
    const option = (/** @type {string} */ choice) =>
      h("option", { value: choice, selected: choice === value }, visible(choice) || "–");
    return h("select", {}, ...choices.map(option));
  }
  const input = textInput(type === "list" ? (value ?? []).join(", ") : String(value ?? ""));
  if (type === "number") input.type = "number";
  if (type === "password") [input.type, input.autocomplete] = ["password", "new-password"];
  [input.placeholder, input.required] = [example ? `e.g. ${example}` : "", Boolean(isRequired)];
  return input;
}

/** @type {(field: Field, control: HTMLInputElement | HTMLSelectElement) => Element} */
function labelled({ key, label, type, hint, suggest, isHalf }, control) {
  const id = (control.id = `field-${key}`);
  if (hint) control.setAttribute("aria-describedby", `${id}-hint`);
  const style = classes({ half: isHalf, check: type === "check" });
  const help = hint && h("small", { id: `${id}-hint` }, hint);
  return h(
    "div",
    { class: style },
    h("label", { for: id }, label),
    control,
    suggest && suggestions(suggest, control),
    help,
  );
}

/** @type {(collection: "queues" | "exchanges", input: HTMLInputElement | HTMLSelectElement) => Element} */
function suggestions(collection, input) {
  const list = h("datalist", { id: `${input.id}-names` });
  input.setAttribute("list", list.id);
  input.onfocus = input.oninput = async () => {
    const typed = input.value;
    // The field works without suggestions.
    const names = await listNames(collection, SUGGESTIONS, typed).catch(() => []);
    if (typed === input.value) render(list, ...names.map((value) => h("option", { value })));
  };
  return list;
}

/** @type {(field: Field, control: HTMLInputElement | HTMLSelectElement) => unknown} */
function parse({ type, label }, control) {
  const text = control.value;
  if (type === "check") return "checked" in control && control.checked;
  if (type === "list") return text.split(/[,\s]+/).filter(Boolean);
  if (text === "") return undefined;
  if (type === "number") return Number(text);
  try {
    return type === "json" ? JSON.parse(text) : text;
  } catch {
    throw new Error(`${label} must be JSON, such as {"name": "value"}`);
  }
}

/** @type {(settings: Settings, key: string) => unknown} */
function valueAt(settings, key) {
  return key.split(".").reduce((inner, name) => inner?.[name], settings);
}

/**
 * Sets a value, or removes it together with any object that it leaves empty.
 * @type {(settings: Settings, path: string[], value: unknown) => void}
 */
function put(settings, [name, ...rest], value) {
  if (rest.length) {
    const inner = settings[name] ?? {};
    put(inner, rest, value);
    value = Object.keys(inner).length ? inner : undefined;
  }
  if (value === undefined) delete settings[name];
  else settings[name] = value;
}
