// The fields for a method, its sensitivity and its options.

import { fill, h, render } from "../lib/dom.js";
import { atPace, isTooRare } from "../lib/pace.js";
import { elements, field, fold, numberOrText, readAll, schemaField, select } from "./fields.js";

// Three ways to say how readily the detector alarms, of which it takes one: [option, name, label, example, hint].
const SENSITIVITIES = [
  ["arl", "By observations", "One false alarm in", "100000", "Observations between false alarms, on average."],
  ["false_alarm_every", "By time", "One false alarm in", "30d", "A time such as `12h` or `30d`, on average."],
  ["threshold", "Fixed threshold", "Threshold", "", "The false-alarm rate is then not promised."],
];
const LABELS = { warmup: "Warm-up", period: "Cycle", lam: "λ" };
const PERIOD_HINT = "Observations, or a time such as `1d`. `auto` looks for one; `none` does not.";

function sensitivityFields(detector, { blank, pace }) {
  const [current] = SENSITIVITIES.findLast(([name]) => detector[name] != null) ?? SENSITIVITIES[0];
  const way = field("sensitivity", "Sensitivity", select(SENSITIVITIES, current));
  const [slot, meaning] = [h("div"), h("div")];
  let amount;

  function explain() {
    const arl = amount.name === "arl" && amount.read();
    const advice = isTooRare(arl, pace) && " That makes it slow to alarm: choose “By time”, and a time that suits you.";
    render(meaning, atPace(arl, pace) && h("small", `At this stream's pace that is ${atPace(arl, pace)}.`, advice));
  }

  way.control.onchange = () => {
    const [name, , label, example, hint] = SENSITIVITIES.find(([name]) => name === way.control.value);
    const value = detector[name] ?? (blank ? "" : example);
    const input = h("input", { value, required: !blank, placeholder: blank, oninput: explain });
    amount = field(name, label, input, hint, () => (input.value.trim() ? numberOrText(input.value.trim()) : undefined));
    fill(slot, amount.element);
    explain();
  };
  way.control.onchange();
  return { element: [h("div.pair", way.element, slot), meaning], read: () => readAll([amount]) };
}

/** With `blank`, which says what that means, the method and the sensitivity may be left empty. */
export function detectorFields(methods, detector, { blank, pace }) {
  const choices = [...(blank ? [["", blank]] : []), ...Object.keys(methods).map((name) => [name, name])];
  const method = field("method", "Method", select(choices, detector.method));
  const sensitivity = sensitivityFields(detector, { blank, pace });
  const slot = h("div.pair");
  const handled = ["method", ...SENSITIVITIES.map(([name]) => name)];
  let options = [];
  method.control.onchange = () => {
    const chosen = method.control.value;
    // What was typed carries over to another method that has the same option.
    const typed = readAll(options.filter((option) => option.control.tagName === "INPUT"));
    const values = { ...(chosen === detector.method && detector), ...typed };
    options = Object.entries(methods[chosen] ?? {})
      .filter(([name]) => !handled.includes(name))
      .map(([name, schema]) =>
        schemaField(name, schema, values[name], {
          label: LABELS[name],
          hint: name === "period" ? PERIOD_HINT : undefined,
        }),
      );
    fill(slot, chosen ? elements(options) : h("small", "Choose a method first."));
  };
  method.control.onchange();
  return {
    element: [method.element, sensitivity.element, fold("Options of the method", slot)],
    read: () => ({
      ...(method.control.value && { method: method.control.value }),
      ...sensitivity.read(),
      ...readAll(options),
    }),
  };
}
