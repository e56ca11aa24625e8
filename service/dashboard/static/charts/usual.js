// What lies under a timeline's line: the band of usual values, and a shade for each incident.

/**
 * [low, high] or null for each row. While a fault lasts, the band from before it is held,
 * unless it follows a cycle: the service's band would drift to the fault's own level.
 */
export function usualBand({ indices, usual_low: lows, usual_high: highs }, dimension, incidents, isCyclic) {
  const own = (item) => (Array.isArray(item) ? item[dimension] : item);
  const faults = isCyclic ? [] : incidents.filter(({ reason }) => reason === null || reason === "recovered");
  const held = new Map();
  return indices.map((index, row) => {
    const band = own(lows[row]) == null || own(highs[row]) == null ? null : [own(lows[row]), own(highs[row])];
    const fault = faults.find((one) => one.start_index <= index && index < (one.end_index ?? Infinity));
    if (fault && !held.has(fault)) held.set(fault, band);
    return fault ? held.get(fault) : band;
  });
}

export function drawBand(pen, { xs, breaks }, band) {
  const clamp = (value) => Math.max(0, Math.min(pen.y(value), pen.height));
  const runs = [[]];
  band.forEach((edges, row) => {
    if (!edges || breaks.has(row)) runs.push([]);
    if (edges) runs.at(-1).push(row);
  });
  for (const rows of runs.filter((run) => run.length > 1)) {
    const edge = (side) => rows.map((row) => [pen.x(xs[row]), clamp(band[row][side])]);
    pen.shape([...edge(0), ...edge(1).reverse()], "data", 0.13);
  }
}

export function shadeIncidents(pen, { xOf }, incidents) {
  for (const { start_index: start, end_index: end, severity } of incidents) {
    const [left, right] = [pen.x(xOf(start)), end == null ? pen.width : pen.x(xOf(end))];
    if (right < 0 || left > pen.width) continue;
    const name = severity === "critical" ? "bad" : "warn";
    pen.box(Math.max(left, 0), 0, Math.min(Math.max(right, left + 1), pen.width), pen.height, name, 0.08);
  }
}
