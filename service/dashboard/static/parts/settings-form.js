// The fields for a stream's settings.

import { h } from "../lib/dom.js";
import { detectorFields } from "./detector-fields.js";
import { elements, fold, labelsField, linesField, readAll, schemaField } from "./fields.js";

const LABELS = { cooldown: "Cool-down", timezone: "Time zone", min: "Lower limit", max: "Upper limit" };

/**
 * `changes()` gives only the settings that were edited, so that saving undoes no one else's change to the others.
 * For a rule or for many streams any field may stay empty, and `blank` says what that means.
 */
export function settingsForm({ settings, minChange, limits, methods }, stream, { blank, pace } = {}) {
  function make(name, schema, value, example) {
    const shown = blank ? { ...schema, default: undefined } : schema;
    return schemaField(name, shown, value, { label: LABELS[name], placeholder: example, blank });
  }
  const setting = (name, example) => make(name, settings[name], stream[name], example);
  const parts = (schemas, values) => Object.entries(schemas).map(([name, one]) => make(name, one, values?.[name]));
  const detector = detectorFields(methods, stream.detector ?? {}, { blank, pace });
  const meaning = [
    setting("type"),
    setting("timezone", "such as Europe/Berlin"),
    setting("missing_values", "such as -999"),
  ];
  const policy = [
    setting("direction"),
    setting("cooldown", "such as 10m"),
    setting("spikes"),
    setting("routine_below"),
  ];
  const [least, bounds] = [parts(minChange, stream.min_change), parts(limits, stream.limits)];
  const upkeep = [setting("silent_after", "such as 10m"), setting("expire_after", "such as 30d"), setting("history")];
  const labels = labelsField(stream.labels, "One `key=value` a line.");
  const names = linesField("dimension_names", "Names of the dimensions", stream.dimension_names ?? [], "One a line.");

  function read() {
    const filled = (values) => (Object.keys(values).length ? values : null);
    const plain = [...meaning, ...policy, ...upkeep, labels];
    return {
      detector: filled(detector.read()),
      ...Object.fromEntries(plain.map((item) => [item.name, item.read() ?? null])),
      min_change: filled(readAll(least)),
      limits: filled(readAll(bounds)),
      dimension_names: filled(names.read()),
    };
  }

  const initial = read();
  const differs = (name, value) => JSON.stringify(value) !== JSON.stringify(initial[name]);
  const group = (title, ...body) => h("fieldset.stack", h("legend", title), body);
  const lasting = ({ arl, false_alarm_every: every, threshold, period, ...rest }) => JSON.stringify(rest);
  return {
    element: [
      group("What it measures", meaning[0].element, fold("Time zone and failed readings", elements(meaning.slice(1)))),
      group("Detection", detector.element),
      group(
        "Which changes raise an alarm",
        h("div.pair", elements([...policy.slice(0, 2), ...bounds])),
        fold("Least change, and spikes", h("div.pair", elements([...least, ...policy.slice(2)]))),
      ),
      group(
        "The stream",
        labels.element,
        stream.dimensions > 1 && names.element,
        fold("Silence, expiry and history", elements(upkeep)),
      ),
    ],
    changes: () => Object.fromEntries(Object.entries(read()).filter((entry) => differs(...entry))),
    /** A new sensitivity or cycle keeps what the detector has learned. */
    restarts: () =>
      lasting(detector.read()) !== lasting(initial.detector ?? {}) || differs("type", meaning[0].read() ?? null),
  };
}
