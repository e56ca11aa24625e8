// Muting, changing and deleting several streams: those that are ticked, or all that a pattern and labels pick.

import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, number } from "../lib/format.js";
import { streamSchemas } from "../lib/schema.js";
import { action, button, dialog } from "./controls.js";
import { blame, field, select } from "./fields.js";
import { toast } from "./notices.js";
import { settingsForm } from "./settings-form.js";

const NAMES_A_REQUEST = 25;
const MOST_NAMED = 5;
const MUTES = [
  ["1h", "1 hour"],
  ["4h", "4 hours"],
  ["1d", "1 day"],
  ["7d", "1 week"],
  ["30d", "30 days"],
];

/** `scope` is {stream: names} or {match, label}. Many names go in several requests, since they travel in the address. */
async function forAll(method, path, scope, body) {
  const queries = scope.stream ? [] : [scope];
  for (let i = 0; i < scope.stream?.length; i += NAMES_A_REQUEST)
    queries.push({ stream: scope.stream.slice(i, i + NAMES_A_REQUEST) });
  const outcomes = [];
  for (const query of queries) outcomes.push(await call(method, path, { query, body }));
  return checked(outcomes);
}

/** How many streams were changed, as text. Throws if some refused. */
export function checked(outcomes) {
  const sum = (name) => outcomes.reduce((total, outcome) => total + outcome[name], 0);
  const [failure] = outcomes.flatMap((outcome) => outcome.failures);
  if (!failure) return count(sum("matched"), "stream");
  const tally = `${number(sum("failed"))} of ${count(sum("matched"), "stream")} refused, and any others were changed`;
  throw new Error(`${tally}. ${failure.stream}: ${failure.detail}`);
}

export function named(names, total = names.length) {
  const rest = total - Math.min(names.length, MOST_NAMED);
  return [h("b", names.slice(0, MOST_NAMED).join(", ")), rest > 0 && ` and ${number(rest)} more`];
}

/** `send` gets the request's body. */
export function muteDialog(title, send) {
  const length = field("duration", "For", select(MUTES));
  const start = field("start", "From", h("input", { type: "datetime-local" }), "Empty for now. Your own time zone.");
  const when = () => (start.control.value ? { start: new Date(start.control.value).toISOString() } : {});
  dialog({
    title,
    body: [
      h("p", "Alarms and incidents are still stored and shown, but no webhook gets them."),
      h("div.pair", length.element, start.element),
    ],
    submit: "Mute",
    onSubmit: () => send({ duration: length.control.value, ...when() }),
  });
}

async function edit(scope, what) {
  const fields = settingsForm(await streamSchemas(), { labels: {} }, { blank: "as it is" });
  const body = h("div.panel.flat", fields.element);
  dialog({
    title: `Change ${what}`,
    body: [h("p", "Only what you fill in changes. Labels are added to those that each stream has."), body],
    submit: "Save",
    async onSubmit() {
      try {
        if (!Object.keys(fields.changes()).length) throw new Error("Nothing is filled in.");
        toast(`Changed ${await forAll("PATCH", "v1/streams", scope, fields.changes())}`);
      } catch (error) {
        blame(body, error);
        throw error;
      }
    },
  });
}

async function remove(scope, onDone) {
  const found = scope.stream ?? (await call("DELETE", "v1/streams", { query: { ...scope, dry_run: true } }));
  const total = found.matched ?? found.length;
  dialog({
    title: `Delete ${count(total, "stream")}?`,
    body: h(
      "p",
      named(found.streams ?? found, total),
      ": gone for good, with settings, history, alarms and incidents.",
    ),
    submit: "Delete",
    danger: true,
    async onSubmit() {
      toast(`Deleted ${await forAll("DELETE", "v1/streams", scope)}`);
      onDone();
    },
  });
}

export function streamActions(scope, total, onDeleted) {
  const what = count(total, "stream");
  const mute = async (body) => toast(`Muted ${await forAll("POST", "v1/mutes", scope, body)}`);
  return [
    ["Settings", "settings", action(() => edit(scope, what))],
    ["Mute", "muted", () => muteDialog(`Mute ${what}`, mute)],
    ["Unmute", "bell", action(async () => `Unmuted ${await forAll("DELETE", "v1/mutes", scope)}`)],
    ["Delete", "trash", action(() => remove(scope, onDeleted))],
  ].map(([text, symbol, onclick]) => button(text, onclick, { symbol, class: "small" }));
}
