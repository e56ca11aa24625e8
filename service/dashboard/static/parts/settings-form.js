// The fields for a stream's settings.

import { fill, h } from "../lib/dom.js";
import {
  elements,
  field,
  fold,
  labelsField,
  linesField,
  numberOrText,
  readAll,
  schemaField,
  select,
} from "./fields.js";

// Three ways to say how readily the detector alarms, of which it takes one: [option, name, unit, example, hint].
const SENSITIVITIES = [
  ["arl", "By observations", "One false alarm in", "100000", "Observations between false alarms, on average."],
  ["false_alarm_every", "By time", "One false alarm in", "30d", "A time such as `12h` or `30d`, on average."],
  ["threshold", "Fixed threshold", "Threshold", "", "The false-alarm rate is then not promised."],
];
const LABELS = { warmup: "Warm-up", period: "Cycle", lam: "λ", cooldown: "Cool-down" };
const PERIOD_HINT = "Observations, or a time such as `1d`. `auto` looks for one; `none` does not.";

function sensitivityFields(detector) {
  const [current] = SENSITIVITIES.findLast(([name]) => detector[name] != null) ?? SENSITIVITIES[0];
  const way = field("sensitivity", "Sensitivity", select(SENSITIVITIES, current));
  const slot = h("div");
  let amount;
  way.control.onchange = () => {
    const [name, , label, example, hint] = SENSITIVITIES.find(([name]) => name === way.control.value);
    const input = h("input", { value: detector[name] ?? example, required: true });
    amount = field(name, label, input, hint, () => numberOrText(input.value.trim()));
    fill(slot, amount.element);
  };
  way.control.onchange();
  return { element: h("div.pair", way.element, slot), read: () => readAll([amount]) };
}

function detectorFields(methods, detector) {
  const method = field(
    "method",
    "Method",
    select(
      Object.keys(methods).map((name) => [name, name]),
      detector.method,
    ),
  );
  const sensitivity = sensitivityFields(detector);
  const slot = h("div.pair");
  const handled = ["method", ...SENSITIVITIES.map(([name]) => name)];
  let options = [];
  method.control.onchange = () => {
    const chosen = method.control.value;
    // What was typed carries over to another method that has the same option.
    const typed = readAll(options.filter((option) => option.control.tagName === "INPUT"));
    const values = { ...(chosen === detector.method && detector), ...typed };
    options = Object.entries(methods[chosen])
      .filter(([name]) => !handled.includes(name))
      .map(([name, schema]) =>
        schemaField(name, schema, values[name], {
          label: LABELS[name],
          hint: name === "period" ? PERIOD_HINT : undefined,
        }),
      );
    fill(slot, elements(options));
  };
  method.control.onchange();
  return {
    element: [method.element, sensitivity.element, fold("Options of the method", slot)],
    read: () => ({ method: method.control.value, ...sensitivity.read(), ...readAll(options) }),
  };
}

/** `changes()` gives only the settings that were edited, so that saving undoes no one else's change to the others. */
export function settingsForm({ settings, minChange, methods }, stream) {
  const setting = (name, placeholder) =>
    schemaField(name, settings[name], stream[name], { label: LABELS[name], placeholder });
  const detector = detectorFields(methods, stream.detector);
  const policy = [setting("direction"), setting("cooldown", "such as 10m")];
  const least = Object.entries(minChange).map(([name, schema]) => schemaField(name, schema, stream.min_change?.[name]));
  const upkeep = [setting("silent_after", "such as 10m"), setting("expire_after", "such as 30d"), setting("history")];
  const labels = labelsField(stream.labels, "One `key=value` a line.");
  const names = linesField("dimension_names", "Names of the dimensions", stream.dimension_names ?? [], "One a line.");

  function read() {
    const bounds = readAll(least);
    return {
      detector: detector.read(),
      ...Object.fromEntries([...policy, ...upkeep, labels].map((item) => [item.name, item.read() ?? null])),
      min_change: Object.keys(bounds).length ? bounds : null,
      dimension_names: names.read().length ? names.read() : null,
    };
  }

  const initial = read();
  const differs = (name, value) => JSON.stringify(value) !== JSON.stringify(initial[name]);
  const group = (title, ...body) => h("fieldset.stack", h("legend", title), body);
  return {
    element: [
      group("Detection", detector.element),
      group(
        "Which changes raise an alarm",
        h("div.pair", elements(policy)),
        fold("Least change", h("div.pair", elements(least))),
      ),
      group(
        "The stream",
        labels.element,
        stream.dimensions > 1 && names.element,
        fold("Silence, expiry and history", elements(upkeep)),
      ),
    ],
    changes: () => Object.fromEntries(Object.entries(read()).filter((entry) => differs(...entry))),
    detectorChanged: () => differs("detector", detector.read()),
  };
}
