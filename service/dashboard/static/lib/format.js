// Numbers and times as people read them. The sentences around them are English, so they are too.

const LOCALE = "en-US";
const UNITS = [
  ["y", 31_557_600],
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const decimalFormats = [];

function fixed(value, decimals) {
  decimalFormats[decimals] ??= new Intl.NumberFormat(LOCALE, { maximumFractionDigits: decimals });
  return decimalFormats[decimals].format(value || 0).replace("-", "−");
}

const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));

/** Four significant digits, or as many as it takes to tell apart numbers that are `step` apart. */
export function number(value, step) {
  if (value == null) return "–";
  if (!value) return "0";
  const size = magnitude(value);
  const decimals = Math.max(3 - size, step ? 1 - magnitude(step) : -Infinity);
  if (size >= -5 && size < 12) return fixed(value, Math.min(Math.max(decimals, 0), 15));
  return value.toExponential(Math.min(decimals + size, 15)).replace(/\.?0+e/, "e");
}

/** A level before and after, rounded as an alarm's sentence rounds them. */
export function numberPair(before, after) {
  const size = magnitude(Math.max(Math.abs(before), Math.abs(after)));
  if (before === after || !(size >= -5 && size < 12)) return [number(before), number(after)];
  const digits = Math.min(Math.max(2 - size, -magnitude(after - before), 0), 15);
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return [before, after].map((side) => (side ?? 0).toLocaleString(LOCALE, options).replace("-", "−"));
}

export const count = (amount, noun, plural = `${noun}s`) => `${fixed(amount, 0)} ${amount === 1 ? noun : plural}`;

export const percent = (share) => `${fixed(100 * share, share < 0.1 ? 1 : 0)}%`;

export const pValue = (p) => (p < 0.0001 ? "< 0.0001" : fixed(p, 4));

/** An observation: a number, a label or a row. */
export const value = (item) => (Array.isArray(item) ? item.map(value).join(", ") : item?.trim ? item : number(item));

export function duration(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= (size > 3600 ? 2 : 1) * size) ?? UNITS.at(-1);
  return `${Math.round(seconds / size)} ${unit}`;
}

export function ago(time) {
  const seconds = (Date.now() - new Date(time)) / 1000;
  // Clocks differ a little, so a time slightly ahead is now too.
  if (Math.abs(seconds) < 5) return "just now";
  return seconds > 0 ? `${duration(seconds)} ago` : `in ${duration(-seconds)}`;
}

/** A time's pieces as text, in the browser's zone or in UTC. */
export function parts(time, utc) {
  const date = new Date(time);
  const shifted = utc ? date : new Date(date - date.getTimezoneOffset() * 60_000);
  const [, year, month, day, minute, second, fraction] = shifted
    .toISOString()
    .match(/(\d+)-(\d+)-(\d+)T(\d+:\d+)(:\d+)(\.\d+)/);
  return { year, month: MONTHS[month - 1], day: `${+day} ${MONTHS[month - 1]}`, minute, second, fraction };
}

export function clock(time) {
  const { minute, second } = parts(time);
  return minute + second;
}

export function day(time) {
  const { day, year } = parts(time);
  return `${day} ${year}`;
}

export function moment(time, utc) {
  const { day, year, minute, second } = parts(time, utc);
  const hour = minute + second;
  return hour === "00:00:00" ? `${day} ${year}` : `${day} ${year}, ${hour}`;
}

export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
