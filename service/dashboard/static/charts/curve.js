// The cost of the best partition for each number of segments.

import { h } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { axisStyle, colour, numberTicks, plot, withPen } from "./plot.js";

/** Draws into `parent`. A click calls `onPick` with the number of segments under it. */
export function costCurve(parent, curve, chosen, onPick, signal) {
  const sizes = curve.map((partition) => partition.segments);
  const line = (name, dash) => ({
    stroke: () => colour(name),
    width: 1.5,
    dash,
    points: { show: !dash && curve.length <= 60, size: 5, fill: () => colour(name) },
  });
  const markChosen = (made) =>
    withPen(made, (pen) => {
      const x = pen.x(chosen);
      pen.line(
        [
          [x, 0],
          [x, pen.height],
        ],
        "trial",
        { weight: 1.5 },
      );
      pen.text(`K = ${chosen}`, x + 6, 8, "trial");
    });
  const reading = h("small.curve-reading");
  const read = ({ cursor: { idx } }) => {
    reading.textContent = idx == null ? "" : `K = ${sizes[idx]}: cost ${number(curve[idx].cost)}`;
  };
  const options = {
    height: 220,
    padding: [8, 22, 0, 0],
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    scales: { x: { time: false, range: [sizes[0] - 0.5, sizes.at(-1) + 0.5] } },
    axes: [
      { ...axisStyle, size: 28, incrs: [1, 2, 5, 10, 20, 50, 100, 200, 500] },
      { ...axisStyle, size: 58, values: numberTicks },
    ],
    series: [{}, line("data"), line("faint", [5, 4])],
    hooks: { draw: [markChosen], setCursor: [read] },
  };
  const data = [sizes, curve.map(({ cost }) => cost), curve.map(({ cost, penalty }) => cost + penalty)];
  const made = plot(parent, options, data, signal);
  made.over.onclick = () => made.cursor.idx != null && onPick(sizes[made.cursor.idx]);
  parent.append(reading);
}
