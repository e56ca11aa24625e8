// What the list of webhooks and a webhook's own page share.

import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { copyable, dialog } from "./controls.js";
import { badge } from "./notices.js";

export const FORMATS = {
  standard: "Standard Webhooks",
  slack: "Slack",
  alertmanager: "Alertmanager",
  pagerduty: "PagerDuty",
  apprise: "E-mail and others (Apprise)",
};
export const EVENTS = {
  "incident.opened": "Incident opens",
  "incident.escalated": "Incident escalates",
  "incident.resolved": "Incident ends",
  "alarm.raised": "Alarms",
  "stream.silent": "Silence",
  "stream.resumed": "End of silence",
};

export const webhookPath = (id) => `v1/webhooks/${encodeURIComponent(id)}`;

/** The rest of the address may hold a token. */
export const hostOf = ({ url, format }) => (format === "apprise" ? url : url.match(/\/\/(?:[^/?#]*@)?([^/?#]*)/)[1]);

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
  const { status_code: code, duration_ms: took } = attempts.at(-1);
  return `The test message arrived${code ? `: ${code}` : ""} in ${took} ms`;
}

export function showSecret(secret) {
  const use = h("p", "The receiver checks each message's signature with it, by any Standard Webhooks library.");
  dialog({ title: "Signing secret", body: [use, copyable(secret)], submit: "Done" });
}
