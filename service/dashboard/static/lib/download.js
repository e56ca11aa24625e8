// Hands the visitor a file that was made in the page.

import { h } from "./dom.js";

// A spreadsheet runs a cell that starts so as a formula, also in quotes. It may split at ";" or a tab, and not at ",".
const FORMULA_START = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;
}

function save(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The byte-order mark makes Excel read it as UTF-8. */
export function saveCsv(name, rows) {
  save(name, "text/csv", `\ufeff${rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("")}`);
}

export function saveJson(name, document) {
  save(name, "application/json", JSON.stringify(document, null, 2));
}
