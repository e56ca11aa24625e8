// The rules that give new streams their settings, and applying one to the streams that exist.

import { link } from "../lib/address.js";
import { call, collect } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { flatten, streamSchemas } from "../lib/schema.js";
import { can } from "../lib/session.js";
import { action, button, dialog } from "../parts/controls.js";
import { blame, field, labelsField } from "../parts/fields.js";
import { empty, failure, toast } from "../parts/notices.js";
import { settingsForm } from "../parts/settings-form.js";
import { setTitle } from "../parts/shell.js";
import { checked, named } from "../parts/stream-actions.js";

const rulePath = ({ id }) => `v1/rules/${encodeURIComponent(id)}`;

export default async function rules({ root, signal }) {
  setTitle("Rules");
  const schemas = await streamSchemas();
  const add = button("Add a rule", () => edit(schemas), { symbol: "plus", class: "primary" });
  const list = h("section.card");
  root.append(
    h("div.heading", h("h1", "Rules"), can("admin") && add),
    h("p.faint", "A new stream gets the settings of every rule that it matches. A stream that exists keeps its own."),
    list,
  );

  async function load() {
    const { items } = await collect("v1/rules", {}, Infinity, signal);
    const rows = items.map((rule) => row(rule, schemas));
    const none = empty("No rules yet", "Add one to give all streams named like plant-* a type, limits or labels.");
    render(list, items.length ? h("ul.entries.rules", rows) : none);
  }

  poll({ signal, interval: 5000, load, onError: (error) => render(list, failure(error)) });
}

/** [name, text] for each setting, leaving out a detector's options that are its method's defaults. */
function summary({ id, streams, from_file: fromFile, detector, ...settings }, { methods }) {
  const text = (item) =>
    item?.constructor === Object
      ? Object.entries(item)
          .flatMap(([key, inner]) => (inner == null ? [] : `${key}=${text(inner)}`))
          .join(", ")
      : [item ?? "default"].flat().join(", ");
  const isNews = ([name, item]) =>
    item != null && (name === "method" || item !== flatten(methods[detector.method]?.[name] ?? {}).default);
  const entries = [...Object.entries(detector ?? {}).filter(isNews), ...Object.entries(settings)];
  return entries.map(([name, item]) => [name, text(item)]).filter(([, shown]) => shown);
}

function row(rule, schemas) {
  const chips = summary(rule, schemas).map(([name, text]) =>
    h("span.chip", { title: text }, h("span.faint", `${name} `), text),
  );
  const small = (text, onclick) => button(text, onclick, { class: "small" });
  return h(
    "li",
    { "data-key": rule.id },
    h(
      "div.what",
      h(
        "span",
        h("a", { href: link([], { search: rule.streams }) }, h("b", rule.streams)),
        h("small", ` · ${rule.id}`),
      ),
      h("div.chips", chips),
      rule.from_file && h("small", "From the configuration file"),
    ),
    can("admin") &&
      h(
        "div.row",
        small(
          "Apply to existing streams",
          action(() => apply(rule)),
        ),
        !rule.from_file && [small("Edit", () => edit(schemas, rule)), small("Delete", () => remove(rule))],
      ),
  );
}

function edit(schemas, rule) {
  const { id, from_file: fromFile, ...given } = rule ?? {};
  const input = h("input", { required: true, value: given.streams, placeholder: "plant-*" });
  const pattern = field("streams", "Streams", input, "A name in which `*` stands for any text.");
  const wanted = labelsField(
    given.match_labels ?? {},
    "Only series with each `key=value`.",
    "match_labels",
    "Only with",
  );
  const fields = settingsForm(schemas, { labels: {}, ...given }, { blank: "default" });
  const body = h("div.panel.flat", h("div.pair", pattern.element, wanted.element), fields.element);
  async function onSubmit() {
    try {
      const changes = fields.changes();
      const kept = Object.entries({ ...given, ...changes }).filter(([name]) => changes[name] !== null);
      const [method, path] = rule ? ["PUT", rulePath(rule)] : ["POST", "v1/rules"];
      await call(method, path, {
        body: { ...Object.fromEntries(kept), streams: input.value.trim(), match_labels: wanted.read() },
      });
    } catch (error) {
      blame(body, error);
      throw error;
    }
  }
  dialog({ title: rule ? "Edit the rule" : "Add a rule", body, submit: rule ? "Save" : "Add", onSubmit });
}

async function apply(rule) {
  const path = `${rulePath(rule)}/apply`;
  const { matched, streams } = await call("POST", path, { query: { dry_run: true } });
  if (!matched) return "No stream matches this rule";
  dialog({
    title: `Apply the rule to ${count(matched, "stream")}?`,
    body: h("p", "The settings that it names replace those of ", named(streams, matched), ". The others stay."),
    submit: "Apply",
    onSubmit: async () => toast(`Applied to ${checked([await call("POST", path)])}`),
  });
}

function remove(rule) {
  dialog({
    title: "Delete this rule?",
    body: h(
      "p",
      "New streams named like ",
      h("b", rule.streams),
      " no longer get its settings. Existing ones keep theirs.",
    ),
    submit: "Delete",
    danger: true,
    onSubmit: () => call("DELETE", rulePath(rule)),
  });
}
