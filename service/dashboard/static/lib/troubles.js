// The values around each open incident, for sparklines. A list of streams brings only the newest of one dimension.

import { get, streamPath } from "./api.js";

const FRESH_MS = 15_000;
const LEAST_BEFORE = 15;
const POINTS = 200;
const AT_ONCE = 4;

export function troubles(signal) {
  let fetched = new Map();
  let open = new Map();

  /** Undefined if the newest values do not reach back to before the change. */
  function fromList(stream, { start_index: start, dimension }) {
    const values = stream.sparkline_watched ?? stream.sparkline;
    const change = start - (stream.next_index - values?.length);
    return change >= LEAST_BEFORE && !dimension ? { values, change } : undefined;
  }

  async function fetchOne(stream, { id, start_index: began, dimension }) {
    const start = Math.max(began - Math.max(LEAST_BEFORE, Math.round((stream.next_index - began) / 3)), 0);
    const data = await get(
      `${streamPath(stream.name)}/history`,
      { start, points: POINTS, watched: stream.type !== "price" },
      signal,
    );
    const values = data.values.map((item) => (Array.isArray(item) ? item[dimension ?? 0] : item));
    const change = data.indices.findIndex((index) => index >= began);
    fetched.set(id, { values, change, dimension, time: performance.now() });
  }

  return {
    /** Resolves to whether there is anything new to draw. */
    async load(streams, incidents) {
      open = new Map(incidents.map((incident) => [incident.id, incident]));
      fetched = new Map([...fetched].filter(([id]) => open.has(id)));
      const isStale = (id) => !(performance.now() - fetched.get(id)?.time < FRESH_MS);
      const due = streams.filter(
        (stream) =>
          open.has(stream.incident) && !fromList(stream, open.get(stream.incident)) && isStale(stream.incident),
      );
      for (let i = 0; i < due.length; i += AT_ONCE)
        await Promise.allSettled(due.slice(i, i + AT_ONCE).map((one) => fetchOne(one, open.get(one.incident))));
      return due.length > 0;
    },
    of: (stream) =>
      (open.has(stream.incident) ? fromList(stream, open.get(stream.incident)) : undefined) ??
      fetched.get(stream.incident),
  };
}
