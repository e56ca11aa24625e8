// Every stream, those in trouble first. The service filters and pages, so the page holds one screenful at any size.

import { link, remember } from "../lib/address.js";
import { get } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { count, number, value } from "../lib/format.js";
import { poll } from "../lib/live.js";
import { session } from "../lib/session.js";
import { sparkline } from "../charts/sparkline.js";
import { alarmIcon, withoutName } from "../parts/alarm-list.js";
import { button, copyable, searchBox, when } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { labelFilter } from "../parts/label-filter.js";
import { empty, failure } from "../parts/notices.js";
import { setTitle } from "../parts/shell.js";
import { dimensionNames, labelChips, stateBadge, stateDetail } from "../parts/status.js";

const PAGE = 50;
const STATES = [
  ["", "All streams", "streams", ""],
  ["alarming", "Open alarm", "alarm", "bad"],
  ["silent", "Silent", "silent", "warn"],
  ["warming_up", "Warming up", "warming", ""],
  ["watching", "Watching", "watching", "good"],
];
const HEADINGS = ["State", "Stream", "Latest values", "Last value", "Last alarm"];

export default function overview({ root, query, signal }) {
  setTitle("Streams");
  const filter = { search: query.get("search") ?? "", label: query.getAll("label"), state: query.get("state") ?? "" };
  let cursors = [];

  function narrow(change) {
    remember(Object.assign(filter, change));
    cursors = [];
    reload();
  }

  function turn(next) {
    cursors = next;
    scrollTo(0, 0);
    reload();
  }

  const labels = labelFilter(filter.label, (label) => narrow({ label }));
  const tiles = h("div.tiles", { role: "group", "aria-label": "Filter by state" });
  const search = searchBox("Search streams", filter.search, (text) => narrow({ search: text }));
  const filters = h("div.contents", tiles, h("div.row", search, labels.element));
  const list = h("div");
  root.append(h("h1.unseen", "Streams"), filters, list);

  async function load() {
    const { state, ...rest } = filter;
    const trail = cursors;
    const selection = { ...rest, ...(state === "alarming" ? { alarming: true } : { state }) };
    const paging = { order: "trouble", sparkline: true, limit: PAGE, cursor: trail.at(-1) };
    const page = await get("v1/streams", { ...selection, ...paging }, signal);
    if (trail.length && !page.items.length) return turn([]);
    const counts = { ...page.counts, "": page.counts.warming_up + page.counts.watching + page.counts.silent };
    filters.hidden = !counts[""] && !rest.search && !rest.label.length;
    if (filters.hidden) return render(list, welcome());
    labels.suggest(page.items);
    render(
      tiles,
      STATES.map((tile) => stateTile(tile, counts, state, narrow)),
    );
    const withLabel = (label) => link([], { ...filter, label: [...new Set([...filter.label, label])] });
    render(
      list,
      h(
        "section.card",
        { "data-key": "list" },
        page.items.length ? streamTable(page.items, withLabel) : empty("No stream matches", "Try fewer filters."),
        (page.next || trail.length > 0) && pager(page, trail, turn),
      ),
    );
  }

  const reload = poll({ signal, interval: 2000, load, onError: (error) => render(list, failure(error)) });
}

function stateTile([state, text, symbol, tone], counts, current, narrow) {
  return button([h("span", icon(symbol), text), h("b", number(counts[state]))], () => narrow({ state }), {
    class: `tile ${counts[state] ? tone : ""}`,
    "aria-pressed": state === current,
  });
}

function streamTable(streams, withLabel) {
  return h(
    "table.streams",
    h(
      "thead",
      h(
        "tr",
        HEADINGS.map((heading) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h(
      "tbody",
      streams.map((stream) => row(stream, withLabel)),
    ),
  );
}

function row(stream, withLabel) {
  const { name, last_alarm: alarm, last_value: last } = stream;
  const several = Array.isArray(last) && last.length > 1;
  const others = `${dimensionNames(stream)[0]}, and ${stream.dimensions - 1} more`;
  return h(
    "tr",
    { "data-key": name, class: alarm?.id === stream.open_alarm && "open" },
    h("td.state", stateBadge(stream), h("small", stateDetail(stream))),
    h(
      "td.name",
      h("a", { href: link(["streams", name]), title: name }, name),
      h("div.chips", labelChips(stream.labels, withLabel)),
    ),
    h("td.trend", sparkline(stream), several && h("small", others)),
    h(
      "td.last",
      h("span", { title: value(last) }, value(several ? last[0] : last)),
      h("small", when(stream.last_seen)),
    ),
    h(
      "td.latest",
      stream.problem ?? (alarm && h("span", { title: alarm.summary }, alarmIcon(alarm), withoutName(alarm, name))),
      alarm && h("small", when(alarm.time), alarm.routine ? " · routine" : alarm.acknowledged && " · acknowledged"),
    ),
  );
}

function pager(page, trail, turn) {
  const first = trail.length * PAGE;
  return h(
    "footer",
    h("small", `${number(first + 1)}–${number(first + page.items.length)} of ${count(page.total, "stream")}`),
    button("Previous", () => turn(trail.slice(0, -1)), { class: "small", disabled: !trail.length }),
    button("Next", () => turn([...trail, page.next]), { class: "small", disabled: !page.next }),
  );
}

function welcome() {
  const url = new URL("v1/streams/hello/observations", location).href;
  const key = session.keys_required ? ' \\\n  -H "Authorization: Bearer $DRIFTWIRE_API_KEY"' : "";
  const command = `curl ${url}${key} \\\n  -H 'Content-Type: application/json' \\\n  -d '{"values": [20.1, 20.4, 19.8]}'`;
  return h(
    "section.card.stack.welcome",
    { "data-key": "welcome" },
    h("h2", "No streams yet"),
    h("p", "A stream begins with its first value. Send some, and it appears here at once."),
    copyable(command),
    h("p", "Or send a column of a file:"),
    copyable(`driftwire send data.csv --stream hello --url ${new URL(".", location).href.slice(0, -1)}`),
    h("p", "No data at hand? ", h("code", "driftwire demo"), " runs a service with simulated streams."),
  );
}
