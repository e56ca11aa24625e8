// What the list of webhooks and a webhook's own page share.

import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { copyable, dialog } from "./controls.js";
import { blame, checkbox, elements, field, labelsField, linesField, select } from "./fields.js";
import { badge } from "./notices.js";

export const FORMATS = { standard: "Standard Webhooks", slack: "Slack", alertmanager: "Alertmanager" };
export const EVENTS = { "alarm.raised": "Alarms", "stream.silent": "Silence", "stream.resumed": "End of silence" };
const NEW = { url: "", description: "", format: "standard", streams: "*", labels: {}, events: Object.keys(EVENTS) };

export const webhookPath = (id) => `v1/webhooks/${encodeURIComponent(id)}`;

/** The rest of the address may hold a token. */
export const hostOf = ({ url }) => url.match(/\/\/(?:[^/?#]*@)?([^/?#]*)/)[1];

export const titleOf = (webhook) => webhook.description || hostOf(webhook);

export const patternsOf = ({ streams }) => (streams === "*" ? "all streams" : [streams].flat().join(", "));

export function healthBadge(webhook) {
  if (!webhook.enabled) return badge("warn", "silent", "Disabled");
  if (webhook.last_error) return badge("bad", "failed", "Failing");
  return webhook.last_attempt_at ? badge("good", "watching", "Working") : badge("", "warming", "Not used yet");
}

export async function sendTest(id) {
  const { status, error, attempts } = await call("POST", `${webhookPath(id)}/test`);
  if (status !== "delivered") throw new Error(`The test message did not arrive: ${error}`);
  return `The test message arrived: ${attempts.at(-1).status_code} in ${attempts.at(-1).duration_ms} ms`;
}

export function showSecret(secret) {
  const use = h("p", "The receiver checks each message's signature with it, by any Standard Webhooks library.");
  dialog({ title: "Signing secret", body: [use, copyable(secret)], submit: "Done" });
}

/** Adds a webhook, or changes the one that is given. */
export function editWebhook(existing) {
  const webhook = existing ?? NEW;
  const url = field(
    "url",
    "Address",
    h("input", { type: "url", required: true, value: webhook.url, placeholder: "https://" }),
  );
  const description = field("description", "Name", h("input", { value: webhook.description, placeholder: "optional" }));
  const format = field("format", "Format", select(Object.entries(FORMATS), webhook.format));
  const streams = linesField(
    "streams",
    "Streams",
    [webhook.streams].flat(),
    "A pattern a line; `*` stands for anything.",
  );
  const labels = labelsField(webhook.labels, "Only streams with each `key=value`.");
  const events = Object.entries(EVENTS).map(([type, text]) => ({
    type,
    ...checkbox(text, webhook.events.includes(type)),
  }));
  const routine = checkbox("Leave out routine alarms", webhook.skip_routine);
  const body = h(
    "div.stack",
    url.element,
    h("div.pair", elements([description, format, streams, labels])),
    h("div.row", { role: "group", "aria-label": "Events" }, elements(events)),
    routine.element,
  );

  function read() {
    const patterns = streams.read();
    const types = events.filter((event) => event.read()).map((event) => event.type);
    if (!types.length) throw new Error("Tick at least one kind of event.");
    return {
      ...Object.fromEntries([url, description, format].map(({ name, control }) => [name, control.value.trim()])),
      streams: patterns.length > 1 ? patterns : (patterns[0] ?? "*"),
      labels: labels.read(),
      events: types,
      skip_routine: routine.read(),
    };
  }

  async function onSubmit() {
    try {
      const [method, path] = existing ? ["PATCH", webhookPath(existing.id)] : ["POST", "v1/webhooks"];
      const saved = await call(method, path, { body: read() });
      if (!existing && saved.format === "standard") showSecret(saved.secret);
    } catch (error) {
      blame(body, error);
      throw error;
    }
  }

  dialog({ title: existing ? "Edit the webhook" : "Add a webhook", body, submit: existing ? "Save" : "Add", onSubmit });
}
