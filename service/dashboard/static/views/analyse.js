// Offline analyses of a file or of a stream's history.

import { link, remember } from "../lib/address.js";
import { analyse, finish, get } from "../lib/api.js";
import { fill, h, render } from "../lib/dom.js";
import { analysisSchemas } from "../lib/schema.js";
import { CHART_POINTS, dataSource } from "../parts/data-source.js";
import { blame, elements, field, fold, readAll, schemaField } from "../parts/fields.js";
import { empty, failure, progress } from "../parts/notices.js";
import { showConsistency, showMultinomial, showPreview, showSegmentation } from "../parts/results.js";
import { setTitle } from "../parts/shell.js";

// `first` are the options in plain view; the rest are folded away.
const KINDS = {
  segmentation: {
    tab: "Segments",
    verb: "Find segments",
    about: "Splits a series where its level, spread, trend or mix of labels changes.",
    first: ["family", "segments"],
    show: showSegmentation,
  },
  multinomial: {
    tab: "Multinomial test",
    verb: "Run the test",
    about: "Tests whether the shares of categories change. It takes a column of counts for each, or one of labels.",
    first: ["alpha"],
    show: showMultinomial,
  },
  consistency: {
    tab: "Consistency test",
    verb: "Run the test",
    about: "Tests whether a new batch fits a reference. The batch is the last rows of the data, or a second file.",
    first: ["batch_size", "alpha"],
    show: showConsistency,
  },
};
const NOT_ASKED = ["wait", "stream", "start", "end", "points"];

export default async function analyseView({ root, name, query, signal }) {
  setTitle("Analyse");
  const kind = Object.hasOwn(KINDS, name) ? name : "segmentation";
  const { verb, about, first, show } = KINDS[kind];
  const stream = query.get("stream");
  const [everything, ofPreview] = await Promise.all([analysisSchemas(kind), analysisSchemas("preview")]);
  const asked = Object.entries(everything).filter(([option]) => !NOT_ASKED.includes(option));
  const options = asked
    .filter(([option]) => !(option in ofPreview))
    .map(([option, schema]) => schemaField(option, schema));
  const batch =
    kind === "consistency" && !stream && field("batch", "Or a file with the batch", h("input", { type: "file" }));
  const [status, result] = [h("div"), h("div.stack")];
  const submit = h("button.primary", { disabled: true }, verb);
  let run = new AbortController();
  let shown = new AbortController();
  let restoring = query.has("id");

  function display(draw, found) {
    shown.abort();
    shown = new AbortController();
    draw(result, found, {
      signal: AbortSignal.any([signal, shown.signal]),
      utc: !stream,
      title: source.title(),
      rerun,
    });
  }

  function onRead(preview) {
    submit.disabled = !preview;
    // The first reading must not push out the result that the address names.
    if (restoring) return (restoring = !preview);
    run.abort();
    remember({ stream });
    render(status);
    if (preview) display(showPreview, preview);
    else fill(result, empty("Your data appears here", about));
  }

  async function follow(begin) {
    run.abort();
    const mine = (run = new AbortController());
    const report = (analysis) =>
      render(
        status,
        progress(analysis, "Analysing", () => mine.abort()),
      );
    blame(form, null);
    report(null);
    try {
      const analysis = await begin(AbortSignal.any([signal, mine.signal]), report);
      render(status);
      remember({ stream, id: analysis.id });
      display(show, analysis.result);
      result.firstChild.scrollIntoView({ block: "nearest" });
    } catch (error) {
      if (run !== mine) return;
      render(status, error.name !== "AbortError" && failure(error));
      blame(form, error);
    }
  }

  function start() {
    let { query: reading, body } = source.request();
    if (batch?.control?.files.length) {
      const reference = body;
      body = new FormData();
      body.append("reference", reference);
      body.append("batch", batch.control.files[0]);
    }
    const settings = { ...reading, ...readAll(options), ...("points" in everything && { points: CHART_POINTS }) };
    follow((until, report) => analyse(kind, { query: settings, body, signal: until }, report));
    status.scrollIntoView({ block: "nearest" });
  }

  function rerun(values) {
    if (submit.disabled) return render(status, failure({ message: "Choose the file again to try other settings." }));
    for (const option of options) option.control.value = values[option.name] ?? option.control.value;
    start();
  }

  const reading = Object.fromEntries(asked.filter(([option]) => option in ofPreview));
  const source = dataSource({ stream, schemas: reading, signal, onRead });
  const plain = first.map((wanted) => options.find((option) => option.name === wanted));
  if (batch) plain.splice(1, 0, batch);
  const folded = fold("More options", elements(options.filter((option) => !plain.includes(option))));
  const onsubmit = (event) => {
    event.preventDefault();
    start();
  };
  const form = h(
    "form.card.panel",
    { onsubmit },
    source.element,
    h("fieldset.stack", h("legend", "Options"), elements(plain), folded),
    h("div.stack.submit", submit),
  );
  const tab = ([key, { tab: text }]) =>
    h("a", { href: link(["analyse", key], { stream }), "aria-current": key === kind && "page" }, text);
  root.append(
    h(
      "div.heading",
      h("h1", "Analyse"),
      h("nav.choice", { "aria-label": "Kind of analysis" }, Object.entries(KINDS).map(tab)),
    ),
    h("div.split.form-first", form, h("div.stack", status, result)),
  );
  fill(result, empty("Your data appears here", about));
  source.start();
  restoring &&= Boolean(source.title());
  if (query.has("id")) {
    follow((until, report) =>
      finish(get(`v1/analyses/${encodeURIComponent(query.get("id"))}`, {}, until), until, report),
    );
  }
}
