// A timeline of data that is all at hand, as an analysis returns it.

import { h } from "../lib/dom.js";
import { button } from "../parts/controls.js";
import { timeline } from "./timeline.js";

export function stillTimeline(signal, utc) {
  let content;
  const whole = button("Show all", () => look(null), { class: "small", hidden: true });
  const chart = timeline({ signal, utc, onZoom: look });

  function look(view) {
    whole.hidden = !view;
    chart.show({ ...content, view });
  }

  return {
    element: chart.element,
    tools: h("div.row", whole, chart.buttons()),
    show(next) {
      content = next;
      look(null);
    },
  };
}
