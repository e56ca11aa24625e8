// Where each observation lies along a chart.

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

/**
 * By time where the times tell the observations apart, and otherwise by index:
 * a batch that came without timestamps has one time for all its values.
 */
export function scaleOf({ indices, times }) {
  const seconds = times?.map((time) => Date.parse(time) / 1000) ?? [];
  const rising = seconds.filter((second, i) => second > seconds[i - 1]).length;
  const isTime = rising > 0 && rising >= 0.9 * (indices.length - 1);
  const xs = isTime ? seconds : indices;
  return {
    isTime,
    xs,
    xOf: (index) => interpolate(indices, xs, index),
    indexAt: (x) => interpolate(xs, indices, x),
    nearest(x) {
      const right = search(xs, x);
      return right > 0 && x - xs[right - 1] < xs[right] - x ? right - 1 : right;
    },
  };
}
