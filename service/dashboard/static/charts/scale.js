// Where each observation lies along a chart.

const PAUSE = 8; // Observations that are absent.
const NARROWEST_PAUSE = 0.002;

/** The first position in a rising list whose entry is at least `value`, or else the last. */
function search(list, value) {
  let [low, high] = [0, list.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (list[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Between the points that are known; beyond them, at their mean pace. */
function interpolate(from, to, value) {
  const inside = value > from[0] && value <= from.at(-1);
  const right = inside ? search(from, value) : from.length - 1;
  const left = inside ? right - 1 : 0;
  const slope = from[right] > from[left] ? (to[right] - to[left]) / (from[right] - from[left]) : 1;
  return to[left] + (value - from[left]) * slope;
}

/** The rows that follow a pause: far longer than the observations between would take, and wide enough to see. */
function breaksIn(indices, seconds) {
  const paces = seconds.slice(1).map((second, i) => (second - seconds[i]) / (indices[i + 1] - indices[i]));
  const pace = paces.sort((a, b) => a - b)[paces.length >> 1];
  const least = (seconds.at(-1) - seconds[0]) * NARROWEST_PAUSE;
  const isPause = (row) =>
    seconds[row] - seconds[row - 1] > Math.max(pace * (2 * (indices[row] - indices[row - 1]) + PAUSE), least);
  return new Set([...seconds.keys()].filter(isPause));
}

/**
 * By time where the times tell the observations apart, and otherwise by index:
 * a batch that came without timestamps has one time for all its values.
 */
export function scaleOf({ indices, times }) {
  const seconds = times?.map((time) => Date.parse(time) / 1000) ?? [];
  const rising = seconds.filter((second, i) => second > seconds[i - 1]).length;
  const isTime = rising > 0 && rising >= 0.9 * (indices.length - 1);
  const xs = isTime ? seconds : indices;
  const breaks = isTime ? breaksIn(indices, seconds) : new Set();
  return {
    isTime,
    xs,
    breaks,
    /** A column with one more entry in each pause, by default the null that lifts a line's pen. */
    parted: (column, filler = () => null) =>
      breaks.size ? column.flatMap((item, row) => (breaks.has(row) ? [filler(row), item] : [item])) : column,
    xOf: (index) => interpolate(indices, xs, index),
    indexAt: (x) => interpolate(xs, indices, x),
    nearest(x) {
      const right = search(xs, x);
      return right > 0 && x - xs[right - 1] < xs[right] - x ? right - 1 : right;
    },
  };
}
