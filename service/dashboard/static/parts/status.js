// A stream's state and labels, as the overview and the stream's own page show them.

import { link } from "../lib/address.js";
import { h } from "../lib/dom.js";
import { count, moment } from "../lib/format.js";
import { severityBadge } from "./incident-board.js";
import { badge } from "./notices.js";

export function stateBadge(stream) {
  if (stream.problem) return badge("bad", "failed", "Damaged");
  if (stream.incident) return severityBadge(stream.incident_severity);
  if (stream.state === "silent") return badge("warn", "silent", "Silent");
  if (stream.threshold_pending) return badge("", "warming", "Calibrating");
  return stream.state === "warming_up" ? badge("", "warming", "Warming up") : badge("good", "watching", "Watching");
}

/** What the badge leaves unsaid. */
export function stateDetail(stream) {
  const { warmup, warmup_remaining: remaining, muted_until: mutedUntil, mute_planned: planned } = stream;
  const learning = stream.state === "warming_up" && remaining > 0;
  return [
    stream.incident && stream.state === "silent" && h("span", "silent"),
    mutedUntil && h("span", { title: `Until ${moment(mutedUntil)}` }, "muted"),
    !mutedUntil && planned && h("span", { title: `From ${moment(planned.start)}` }, "mute planned"),
    learning &&
      h(
        "span.warmup",
        { title: `Needs ${count(remaining, "more observation")}` },
        h("progress", { value: Math.max(warmup - remaining, 0), max: warmup, "aria-label": "Warm-up" }),
        stream.incident ? "relearning" : `${remaining} to go`,
      ),
  ];
}

/** Each leads to the streams that share it. */
export function labelChips(labels, linkTo = (label) => link([], { label })) {
  return Object.entries(labels).map(([key, value]) =>
    h("a.chip", { href: linkTo(`${key}=${value}`) }, h("span.faint", `${key}=`), value),
  );
}

export const dimensionNames = ({ dimension_names: names, dimensions }) =>
  names ?? Array.from({ length: dimensions || 1 }, (_, i) => (dimensions > 1 ? `dimension ${i}` : "Value"));
