// What a run length in observations means in time, at a stream's own pace.

import { duration } from "./format.js";

const HUMAN_SECONDS = 10 * 31_557_600;

/** The mean seconds from one observation to the next, pauses included. Null if the times do not tell them apart. */
export function paceOf({ indices, times }) {
  const seconds = (Date.parse(times.at(-1)) - Date.parse(times[0])) / 1000;
  const isTimed = new Set(times).size > times.length / 2 && seconds > 0;
  return isTimed ? seconds / (indices.at(-1) - indices[0]) : null;
}

export const atPace = (arl, pace) => (arl > 0 && pace ? `about ${duration(arl * pace)}` : null);

/** So rare a false alarm costs sensitivity for nothing. */
export const isTooRare = (arl, pace) => arl * pace > HUMAN_SECONDS;
