// The dialog that adds a webhook or changes one.

import { call } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { dialog } from "./controls.js";
import { blame, checkbox, elements, field, fold, labelsField, linesField, numberOrText, select } from "./fields.js";
import { EVENTS, FORMATS, showSecret, webhookPath } from "./webhook-controls.js";

const SEVERITIES = [
  ["info", "Any"],
  ["warning", "Warning or critical"],
  ["critical", "Critical only"],
];
const PAGERDUTY = "https://events.pagerduty.com/v2/enqueue";
const SILENCES = ["stream.silent", "stream.resumed"];
const NEW = { url: "", format: "standard", streams: "*", labels: {}, headers: {}, group_by: [] };

const usualEvents = (format) => [
  ...(format === "pagerduty" ? Object.keys(EVENTS).filter((type) => type.startsWith("incident.")) : ["alarm.raised"]),
  ...SILENCES,
];

function textField(name, label, value, placeholder, hint) {
  const input = h("input", { value, placeholder });
  return field(name, label, input, hint, () => input.value.trim());
}

function headersField(headers) {
  const lines = Object.entries(headers).map((pair) => pair.join(": "));
  const own = linesField("headers", "Headers", lines, "One `Name: value` a line. A value with `***` stays as it is.");
  const pair = (line) => {
    const [, name, value] = line.match(/^([^:]+?)\s*:\s*(.*)$/) ?? [];
    if (!name) throw Object.assign(new Error("Write each header as Name: value."), { field: "headers" });
    return [name, value];
  };
  return { ...own, read: () => Object.fromEntries(own.read().map(pair)) };
}

export function editWebhook(existing) {
  const webhook = existing ?? NEW;
  const url = textField("url", "Address", webhook.url, "https://", " ");
  const description = textField("description", "Name", webhook.description, "optional");
  const key = textField("routing_key", "Routing key", webhook.routing_key, "", "Of an Events API v2 integration.");
  const format = field("format", "Format", select(Object.entries(FORMATS), webhook.format));
  const severity = field("min_severity", "Severity", select(SEVERITIES, webhook.min_severity));
  const wait = textField(
    "group_wait",
    "Group for",
    webhook.group_wait,
    "such as 30s",
    "One message for what happens together.",
  );
  const groupBy = textField("group_by", "Group by", webhook.group_by.join(", "), "such as site", "Label keys.");
  const streams = linesField(
    "streams",
    "Streams",
    [webhook.streams].flat(),
    "A pattern a line; `*` stands for anything.",
  );
  const labels = labelsField(webhook.labels, "Only streams with each `key=value`.");
  const headers = headersField(webhook.headers);
  const headersFold = fold("Headers for the receiver", headers.element);
  const ticked = webhook.events ?? usualEvents(webhook.format);
  let eventsChosen = Boolean(existing);
  const events = Object.entries(EVENTS).map(([type, text]) => ({
    type,
    ...checkbox(text, ticked.includes(type), () => (eventsChosen = true)),
  }));
  const routine = checkbox("Leave out routine alarms", webhook.skip_routine);
  const body = h(
    "div.stack",
    h("div.pair", elements([description, format])),
    elements([url, key]),
    h("div.pair", elements([streams, labels, wait, groupBy])),
    h("div.row", { role: "group", "aria-label": "Events" }, elements(events)),
    h("div.pair.level", elements([severity, routine])),
    headersFold,
  );

  function fitFormat() {
    const chosen = format.control.value;
    const isApprise = chosen === "apprise";
    Object.assign(url.control, {
      required: true,
      placeholder: isApprise ? "mailtos://user:password@example.com" : "https://",
    });
    render(url.element.lastChild, isApprise && "An Apprise URL, for e-mail, Teams, Discord, Telegram and others.");
    if (["", PAGERDUTY].includes(url.read())) url.control.value = chosen === "pagerduty" ? PAGERDUTY : "";
    key.element.hidden = chosen !== "pagerduty";
    headersFold.hidden = isApprise;
    if (!eventsChosen) for (const event of events) event.control.checked = usualEvents(chosen).includes(event.type);
  }

  function read() {
    const patterns = streams.read();
    const types = events.filter((event) => event.read()).map((event) => event.type);
    if (!types.length) throw new Error("Tick at least one kind of event.");
    return {
      ...Object.fromEntries(
        [url, description, format, severity].map(({ name, control }) => [name, control.value.trim()]),
      ),
      streams: patterns.length > 1 ? patterns : (patterns[0] ?? "*"),
      labels: labels.read(),
      events: types,
      skip_routine: routine.read(),
      group_wait: wait.read() ? numberOrText(wait.read()) : 0,
      group_by: groupBy
        .read()
        .split(",")
        .flatMap((name) => name.trim() || []),
      headers: headersFold.hidden ? {} : headers.read(),
      ...(!key.element.hidden && key.read() && { routing_key: key.read() }),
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

  format.control.onchange = fitFormat;
  fitFormat();
  dialog({ title: existing ? "Edit the webhook" : "Add a webhook", body, submit: existing ? "Save" : "Add", onSubmit });
}
