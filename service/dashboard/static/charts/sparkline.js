// A stream in a row of a table, as one small line.

import { h } from "../lib/dom.js";

const WIDTH = 132;
const HEIGHT = 28;
const MARGIN = 3;

const frame = (...paths) =>
  h("svg.sparkline", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true }, paths);

const across = (i, length) => MARGIN + (length > 1 ? i / (length - 1) : 1) * (WIDTH - 2 * MARGIN);

/** A row of ticks for each label. */
function labelTicks(values, present, change) {
  const rows = [...new Set(present)].sort();
  const height = HEIGHT / Math.max(rows.length, 3);
  const tick = (label, i) =>
    `M${across(i, values.length).toFixed(1)} ${(rows.indexOf(label) + 0.2) * height}v${0.6 * height}`;
  const ticks = values.map((label, i) => (label === null ? "" : tick(label, i)));
  const since = change > 0 ? ticks.splice(change) : null;
  return [h("path", { d: ticks.join("") }), since && h("path.since", { d: since.join("") })];
}

/** The values from the position `change` on belong to an incident, and are set apart. */
export function sparkline({ values, change = -1 }) {
  const present = values?.filter((value) => value !== null) ?? [];
  if (!present.length) return null;
  if (typeof present[0] === "string") return frame(labelTicks(values, present, change));
  // Halved, so that the difference of two huge values does not overflow.
  const [low, high] = [Math.min(...present) / 2, Math.max(...present) / 2];
  const y = (value) => HEIGHT - MARGIN - (high > low ? (value / 2 - low) / (high - low) : 0.5) * (HEIGHT - 2 * MARGIN);
  const points = values.map(
    (value, i) => value !== null && `${across(i, values.length).toFixed(1)} ${y(value).toFixed(1)}`,
  );
  const line = (part) => part.map((point, i) => (!point ? "" : part[i - 1] ? `L${point}` : `M${point}h0`)).join("");
  return frame(
    h("path", { d: line(change > 0 ? points.slice(0, change) : points) }),
    change > 0 && h("path.since", { d: line(points.slice(change - 1)) }),
  );
}
