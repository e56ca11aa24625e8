// One stream: its chart, its alarms, and what can be done to it.

import { link } from "../lib/address.js";
import { call, get, streamPath } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count, moment, number, value } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { can } from "../lib/session.js";
import { acknowledge, alarmList, findAlarm, withoutName } from "../parts/alarm-list.js";
import { action, button, card, crumb, dialog, facts, when } from "../parts/controls.js";
import { field, select } from "../parts/fields.js";
import { historyChart } from "../parts/history-chart.js";
import { icon } from "../parts/icons.js";
import { empty, failure, note, toast } from "../parts/notices.js";
import { setTitle } from "../parts/shell.js";
import { labelChips, stateBadge } from "../parts/status.js";

const MUTES = [
  ["1h", "1 hour"],
  ["4h", "4 hours"],
  ["1d", "1 day"],
  ["7d", "1 week"],
  ["30d", "30 days"],
];

export default function streamView({ root, name, query, signal }) {
  setTitle(name);
  const chart = historyChart({ name, query, signal, reload: () => reload() });
  const nothing = (hasRoutine) => empty(hasRoutine ? "Only routine alarms" : "No alarms");
  const alarms = alarmList({ signal, reload: () => reload(), onPick: chart.pick, nothing });
  const [top, details] = [h("div.contents"), h("div")];
  const body = h(
    "div.split",
    { hidden: true },
    h("div.stack", chart.element, card("Alarms", null, alarms.element)),
    card("Details", null, details),
  );
  let open;
  root.append(crumb("Streams", "#/"), top, body);

  async function load() {
    const stream = await get(streamPath(name), {}, signal);
    open = await openAlarm(stream, open, signal);
    render(top, heading(stream), notices(stream, open));
    render(details, facts(detailsOf(stream)));
    body.hidden = false;
    // The figures of a damaged stream are blanks, not measurements.
    chart.element.hidden = details.parentNode.hidden = Boolean(stream.problem);
    await Promise.all([stream.problem || chart.load(stream), alarms.load({ stream: name }, chart.picked())]);
  }

  function onError(error) {
    if (error.status !== 404) return render(top, h("h1", name), failure(error));
    body.hidden = true;
    render(top, empty("There is no such stream", h("b", name), " has been deleted, or has not sent anything yet."));
  }

  const reload = poll({ signal, interval: 1000, load, onError });
}

function heading(stream) {
  const { name } = stream;
  const unmute = action(() => call("DELETE", `${streamPath(name)}/mute`));
  return h(
    "div.heading",
    h("div.title", h("h1", name), stateBadge(stream), h("div.chips", labelChips(stream.labels))),
    h(
      "div.row",
      h("a.button", { href: link(["streams", name, "settings"]) }, icon("settings"), "Settings"),
      h("a.button", { href: link(["analyse"], { stream: name }) }, icon("analyse"), "Analyse"),
      can("admin") && [
        stream.muted_until
          ? button("Unmute", unmute, { symbol: "bell" })
          : button("Mute", () => mute(name), { symbol: "muted" }),
        button("Reset", () => reset(name), { symbol: "again" }),
        button("Delete", () => remove(stream), { symbol: "trash" }),
      ],
    ),
  );
}

/** The status holds only the newest alarm, which may be a routine one that came after the open one. */
async function openAlarm({ open_alarm: id, last_alarm: last }, known, signal) {
  return id && ([last, known].find((alarm) => alarm?.id === id) ?? findAlarm(id, signal));
}

function notices(stream, open) {
  const remaining = stream.warmup_remaining;
  return [
    stream.problem && failure({ message: stream.problem }),
    open &&
      h(
        "div.note.bad.open-alarm",
        { "data-key": open.id },
        icon("alarm"),
        h("span", h("b", withoutName(open, stream.name)), " · ", when(open.time)),
        can("admin") &&
          button(
            "Acknowledge",
            action(() => acknowledge(open.id)),
            { class: "small" },
          ),
      ),
    stream.state === "silent" && note("Silent: the last observation came ", when(stream.last_seen), "."),
    stream.threshold_pending &&
      note("The threshold is being simulated. Observations are kept, and judged when it is ready."),
    // The detector also learns briefly after each alarm; a notice for that would only make the page jump.
    remaining > 0 && !open && note(`Warming up: watching starts after ${count(remaining, "more observation")}.`),
    stream.muted_until &&
      note(`Muted until ${moment(stream.muted_until)}. Alarms are stored, and no webhook gets them.`),
  ];
}

function detailsOf(stream) {
  const { detector, arl, period, last_value: last } = stream;
  const rate = detector.false_alarm_every ?? (arl && count(arl, "observation"));
  return [
    !Array.isArray(last) && ["Last value", value(last)],
    ["Last seen", when(stream.last_seen)],
    ["Observations", number(stream.next_index)],
    stream.dimensions > 1 && ["Dimensions", stream.dimensions],
    ["Method", detector.method],
    ["Statistic", number(stream.statistic)],
    ["Threshold", number(stream.threshold)],
    rate && ["False alarms", `1 in ${rate}`],
    period && ["Cycle", count(period, "observation")],
    stream.warmup_remaining > 0 && ["Learning", `${number(stream.warmup_remaining)} to go`],
    ["Alarms", number(stream.alarm_count)],
    stream.suppressed_count > 0 && ["Left out by settings", number(stream.suppressed_count)],
    ["Created", when(stream.created)],
  ];
}

function mute(name) {
  const length = select(MUTES);
  dialog({
    title: "Mute this stream",
    body: field("duration", "For", length, "Its alarms are still stored and shown, but no webhook gets them.").element,
    submit: "Mute",
    onSubmit: () => call("POST", `${streamPath(name)}/mute`, { body: { duration: length.value } }),
  });
}

function reset(name) {
  dialog({
    title: "Reset detection?",
    body: h("p", "The detector forgets what it has learned and warms up again. Settings, history and alarms stay."),
    submit: "Reset",
    onSubmit: () => call("POST", `${streamPath(name)}/reset`),
  });
}

function remove({ name }) {
  dialog({
    title: "Delete this stream?",
    body: h(
      "p",
      h("b", name),
      " goes for good, with its settings, history and alarms. New values would start it afresh.",
    ),
    submit: "Delete",
    danger: true,
    async onSubmit() {
      await call("DELETE", streamPath(name));
      location.hash = "#/";
      toast(`Deleted ${name}`);
    },
  });
}
