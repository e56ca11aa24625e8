// Form fields. Each has an `element`, its `name`, and `read()`, which gives undefined if it is empty.
// The service checks the values, so that its rules are written once; `blame` shows where it objected.

import { h } from "../lib/dom.js";
import { words } from "../lib/format.js";
import { flatten } from "../lib/schema.js";
import { prose } from "./notices.js";

const NUMBER = /^[-+]?(\d+|[1-9]\d{0,2}(,\d{3})+)?\.?\d*(e[-+]?\d+)?$/i;
let made = 0;

export function field(name, label, control, hint, read) {
  const id = `field-${made++}`;
  Object.assign(control, { id, name, spellcheck: false, autocomplete: "off" });
  if (hint) control.setAttribute("aria-describedby", `${id}-hint`);
  const help = hint && h("small", { id: `${id}-hint` }, prose(hint));
  return { name, control, read, element: h("div.field", h("label", { for: id }, label), control, help) };
}

/** `options` are [value, text]. */
export const select = (options, current) =>
  h(
    "select",
    options.map(([value, text]) => h("option", { value, selected: value === current }, text)),
  );

export function checkbox(label, checked, onchange) {
  const control = h("input", { type: "checkbox", checked, onchange });
  return { control, element: h("label.check", control, h("span", label)), read: () => control.checked };
}

/** A number if the text is one; otherwise the text, for the service to accept or refuse. */
export function numberOrText(text) {
  const number = Number(text.replaceAll(",", ""));
  return NUMBER.test(text) && Number.isFinite(number) ? number : text;
}

/** A field for an OpenAPI schema. A value that equals the default is shown as the placeholder. */
export function schemaField(name, schema, value, { label = words(name), hint, placeholder, blank = "default" } = {}) {
  const { description, default: usual, types, values, items } = flatten(schema);
  const choices = types.includes("boolean") ? [true, false] : values;
  if (types.every((type) => type === "null" || type === "boolean")) {
    const text = (item) => (item === true ? "yes" : item === false ? "no" : item);
    const options = [...(usual == null ? [["", blank]] : []), ...choices.map((item) => [item, text(item)])];
    const control = select(options, value ?? usual);
    return field(name, label, control, hint ?? description, () => choices.find((item) => `${item}` === control.value));
  }
  const nullIsSpecial = types.includes("null") && usual != null;
  const show = (item) => (item === null && nullIsSpecial ? "none" : [item].flat().join(", "));
  const parse = (text, kinds) => (kinds.includes("number") || kinds.includes("integer") ? numberOrText(text) : text);
  const control = h("input", {
    value: show(value) === show(usual) ? "" : show(value),
    placeholder: placeholder ?? show(usual),
  });
  return field(name, label, control, hint ?? description, () => {
    const text = control.value.trim();
    if (!text) return undefined;
    if (nullIsSpecial && (text === "none" || text === "null")) return null;
    return items ? text.split(",").map((item) => parse(item.trim(), flatten(items).types)) : parse(text, types);
  });
}

export function linesField(name, label, lines, hint) {
  const control = h("textarea", { rows: Math.min(Math.max(lines.length, 2), 8) }, lines.join("\n"));
  const read = () => control.value.split("\n").flatMap((line) => line.trim() || []);
  return field(name, label, control, hint, read);
}

export function labelsField(labels, hint, name = "labels", label = "Labels") {
  const lines = linesField(
    name,
    label,
    Object.entries(labels).map((pair) => pair.join("=")),
    hint,
  );
  const pair = (line) => {
    const [, key, value] = line.match(/^(.+?)\s*=\s*(.*)$/) ?? [];
    if (!key) throw Object.assign(new Error(`Write the label “${line}” as key=value.`), { field: name });
    return [key, value];
  };
  return { ...lines, read: () => Object.fromEntries(lines.read().map(pair)) };
}

export const elements = (fields) => fields.map((item) => item.element);

export const readAll = (fields) =>
  Object.fromEntries(fields.map((item) => [item.name, item.read()]).filter(([, value]) => value !== undefined));

export const fold = (title, ...body) => h("details.fold", h("summary", title), h("div.stack", body));

/** Marks the field that an error names, such as "detector.warmup", and takes the visitor there. Null clears it. */
export function blame(form, error) {
  const names = error?.field?.split(/[.[]/) ?? [];
  const controls = [...form.querySelectorAll("[name]")];
  const guilty = names.flatMap((name) => controls.filter((control) => control.name === name)).at(-1);
  for (const control of controls) control.ariaInvalid = control === guilty ? "true" : null;
  guilty?.closest("details")?.setAttribute("open", "");
  guilty?.focus();
}
