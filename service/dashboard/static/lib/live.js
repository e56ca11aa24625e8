// Keeps views current. Observations have no events, so views poll; an event only makes them ask sooner.

const EVENT_TYPES = [
  "alarm.raised",
  "alarm.acknowledged",
  "incident.opened",
  "incident.escalated",
  "incident.updated",
  "incident.resolved",
  "stream.silent",
  "stream.resumed",
  "stream.created",
  "stream.deleted",
  "feed.gap",
];
const REOPEN_MS = 3000;
const OUTAGE_MS = 2000;
const HIDDEN_MS = 30_000;
const LEAST_PAUSE_MS = 500;
// A poll rests this many times as long as it took, so a slow service is not kept busy by its dashboards.
const REST = 4;

/** Fires "change" when something happened on the server, "doubt" when it may be gone, and "outage" on news of that. */
export const service = new EventTarget();
export let outage = null;

const tell = (type) => service.dispatchEvent(new Event(type));

/** Makes every poll ask again, after an action that changed something. */
export const changed = () => tell("change");

export function showOutage(error) {
  const ended = outage && !error;
  outage = error && { message: error.message, since: outage?.since ?? new Date() };
  tell("outage");
  if (ended) changed();
}

/** A browser allows six connections to a host, so a hidden tab gives up its feed. */
export function follow(signal) {
  let source, timer;
  const close = () => {
    clearTimeout(timer);
    source?.close();
  };
  const open = () => {
    close();
    if (document.hidden) return;
    source = new EventSource("v1/events");
    for (const type of ["open", ...EVENT_TYPES]) source.addEventListener(type, changed);
    source.onerror = () => {
      close();
      tell("doubt");
      timer = setTimeout(open, REOPEN_MS);
    };
  };
  document.addEventListener("visibilitychange", open, { signal });
  signal.addEventListener("abort", close);
  open();
}

/**
 * Runs `load` now, every `interval` ms and after each change, one run at a time, until `signal` aborts.
 * Returns a function that runs it again at once.
 */
export function poll({ signal, interval, load, onError, onOutage = () => tell("doubt") }) {
  let timer, running;
  let wanted = Infinity;
  let due = Infinity;
  let rested = 0;

  function runBy(time) {
    if (running) wanted = Math.min(wanted, time);
    if (running || signal.aborted || time >= due) return;
    clearTimeout(timer);
    due = time;
    timer = setTimeout(run, time - performance.now());
  }

  async function run() {
    if (signal.aborted) return;
    const started = performance.now();
    [running, wanted, due] = [true, Infinity, Infinity];
    try {
      await load();
    } catch (error) {
      if (!signal.aborted) (error.isOutage ? onOutage : onError)(error);
    }
    const now = performance.now();
    running = false;
    rested = now + Math.min(Math.max(LEAST_PAUSE_MS, REST * (now - started)), 10_000);
    const usual = now + (document.hidden ? HIDDEN_MS : outage ? OUTAGE_MS : interval);
    runBy(wanted === 0 ? 0 : Math.max(rested, Math.min(wanted, usual)));
  }

  service.addEventListener("change", () => runBy(Math.max(rested, 1)), { signal });
  run();
  return () => runBy(0);
}
