// The ticks in the table of streams, and the bar that acts on them.

import { h, render } from "../lib/dom.js";
import { count, number } from "../lib/format.js";
import { button } from "./controls.js";
import { streamActions } from "./stream-actions.js";

/** `redraw` draws the table again. */
export function streamSelection(redraw) {
  const element = h("div.picked", { role: "group", "aria-label": "The selected streams" });
  const names = new Set();
  let whole = false;

  function update(change) {
    change();
    redraw();
  }

  function clear() {
    names.clear();
    whole = false;
  }

  /** For one row, or for all on the page. */
  function tick(label, own, page) {
    const isOn = whole || own.every((name) => names.has(name));
    const toggle = () => {
      if (whole) for (const name of page) names.add(name);
      whole = false;
      for (const name of own) names[isOn ? "delete" : "add"](name);
    };
    return button("", () => update(toggle), {
      class: "tick",
      role: "checkbox",
      "aria-checked": isOn,
      "aria-label": label,
    });
  }

  /** `everything` picks all `total` streams that match, if the service can pick by the present filter. */
  function draw(total, everything) {
    const amount = whole ? total : names.size;
    const all = () => update(() => (whole = true));
    render(
      element,
      amount > 0 && [
        h("b", `${count(amount, "stream")} selected`),
        everything && amount < total && button(`Select all ${number(total)}`, all, { class: "small plain" }),
        button("Clear", () => update(clear), { class: "small plain" }),
        h(
          "div.row",
          streamActions(whole ? everything : { stream: [...names] }, amount, () => update(clear)),
        ),
      ],
    );
  }

  return { element, tick, draw, clear };
}
