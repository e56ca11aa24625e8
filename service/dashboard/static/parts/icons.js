// Line icons on a 16 by 16 grid. Each state has its own shape, so that colour is never the only signal.

import { h } from "../lib/dom.js";

const RING = "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2z";
const BELL = "M4 7a4 4 0 0 1 8 0c0 3 1.2 4.5 1.2 4.5H2.8S4 10 4 7zM6.7 13.8h2.6";
const PATHS = {
  alarm: "M8 2.2 14.3 13.3H1.7zM8 6.5v3M8 11.4v.1",
  watching: `${RING}M5.5 8.2l1.8 1.8 3.3-3.7`,
  warming: `${RING}M8 4.8V8l2 1.4`,
  silent: `${RING}M6.5 6v4M9.5 6v4`,
  failed: `${RING}M6 6l4 4M10 6l-4 4`,
  info: `${RING}M8 7.5V11M8 5.2v.1`,
  bell: BELL,
  muted: `${BELL}M2 2l12 12`,
  up: "M4 12l8-8M6 4h6v6",
  down: "M4 4l8 8M12 6v6H6",
  spread: "M8 2v12M5 5l3-3 3 3M5 11l3 3 3-3",
  shape: "M1.5 12c3 0 3.5-8 6.5-8s3.5 8 6.5 8",
  limit: "M2 5h12M3 13l3-3 2 1.5L12.5 2",
  spike: "M1.5 12H6l2-9.5 2 9.5h4.5",
  rules: "M2.5 4h11M2.5 8h7M2.5 12h4M10 12l1.5 1.5 2.5-3",
  streams: "M1.5 11l2.5-2 2 2.5L9 4l2 3 3.5-2",
  analyse: "M2 12h4V5h4v4h4",
  webhook: "M14 2 9.5 14 7 9 2 6.5zM14 2 7 9",
  settings: "M2 5h6M12 5h2M2 11h2M8 11h6M10 3v4M6 9v4",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.5 10.5 14 14",
  check: "M3 8.5l3.2 3.2L13 4.5",
  close: "M4 4l8 8M12 4l-8 8",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  left: "M10 3.5 5.5 8l4.5 4.5",
  right: "M6 3.5 10.5 8 6 12.5",
  copy: "M5.5 5.5h8v8h-8zM3 10.5h-.5v-8h8V3",
  download: "M8 2v8M4.8 7 8 10.2 11.2 7M2.5 13.5h11",
  upload: "M8 10.5v-8M4.8 5.5 8 2.3l3.2 3.2M2.5 13.5h11",
  file: "M3.5 2h6l3 3v9h-9zM9 2v3.5h3.5",
  again: "M2.8 8a5.2 5.2 0 1 0 1.7-3.9L2.5 6M2.5 2.5V6H6",
  trash: "M2.5 4.5h11M6 4.5v-2h4v2M4 4.5l.6 9h6.8l.6-9",
  theme: `${RING}M8 2v12M8 5.5h5M8 8h6M8 10.5h5`,
};

export const icon = (name) =>
  h("svg.icon", { viewBox: "0 0 16 16", "aria-hidden": true }, h("path", { d: PATHS[name] }));
