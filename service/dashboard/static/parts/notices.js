// The ways in which the page tells the visitor something.

import { h } from "../lib/dom.js";
import { icon } from "./icons.js";

const TOAST_MS = { done: 4000, failed: 9000 };

/** The service writes `code` in backticks. */
export const prose = (text) => text.split("`").map((piece, i) => (i % 2 ? h("code", piece) : piece));

export const empty = (title, ...text) => h("div.empty", h("h2", title), h("p", text));

export const note = (...text) => h("p.note", icon("info"), h("span", text));

export const warning = (...text) => h("p.note.warn", icon("alarm"), h("span", text));

export const failure = (error) => h("p.note.bad", { role: "alert" }, icon("failed"), h("span", error.message));

export const badge = (tone, symbol, text) => h("span.badge", { class: tone }, icon(symbol), text);

export function toast(text, outcome = "done") {
  const element = h("div.toast", icon(outcome === "done" ? "check" : "failed"), h("span", text));
  document.getElementById("toasts").replaceChildren(element);
  setTimeout(() => element.remove(), TOAST_MS[outcome]);
}

/** An analysis under way; it is null while its input is still being sent. */
export function progress(analysis, doing, onCancel) {
  const share = analysis && !analysis.queued ? analysis.progress : null;
  const text = !analysis ? "Sending" : analysis.queued ? "Waiting for a worker" : doing;
  return h(
    "div.working",
    h("span", `${text}…`, share > 0 && ` ${Math.round(100 * share)}%`),
    h("progress", { value: share || null, "aria-label": doing }),
    h("button.small", { type: "button", onclick: onCancel }, "Cancel"),
  );
}
