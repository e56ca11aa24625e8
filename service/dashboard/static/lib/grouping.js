// Puts incidents that began together into one group, by the label that most of them share.

const PAUSE_MS = 60_000;
const LONGEST_MS = 300_000;
const FEWEST = 3;
const FEWEST_UNLABELLED = 5; // A few that share nothing may well have met by chance.

const startOf = (incident) => Date.parse(incident.started);
const pairsOf = ({ labels }) => Object.entries(labels).map((pair) => pair.join("="));

/** Runs of incidents with no long pause between their starts, earliest first. */
function bursts(incidents) {
  const found = [];
  for (const incident of incidents.toSorted((a, b) => startOf(a) - startOf(b))) {
    const burst = found.at(-1);
    const since = (other) => startOf(incident) - startOf(other);
    if (burst && since(burst.at(-1)) <= PAUSE_MS && since(burst[0]) <= LONGEST_MS) burst.push(incident);
    else found.push([incident]);
  }
  return found;
}

const streamCount = (incidents) => new Set(incidents.map((incident) => incident.stream)).size;

function split(incidents) {
  const counts = new Map();
  for (const pair of incidents.flatMap(pairsOf)) counts.set(pair, (counts.get(pair) ?? 0) + 1);
  const [label] = [...counts].reduce((most, next) => (next[1] > most[1] ? next : most), [null, 0]);
  const members = incidents.filter((incident) => pairsOf(incident).includes(label));
  if (streamCount(members) >= FEWEST)
    return [{ label, members }, ...split(incidents.filter((incident) => !pairsOf(incident).includes(label)))];
  return streamCount(incidents) >= FEWEST_UNLABELLED
    ? [{ members: incidents }]
    : incidents.map((one) => ({ members: [one] }));
}

/** Each group has its `members`, earliest first, and perhaps a `label`. The gravest come first, then the newest. */
export function grouped(incidents) {
  const rank = ({ members }) => members.some(({ state, severity }) => state === "open" && severity === "critical");
  return bursts(incidents)
    .flatMap(split)
    .map((group) => ({ ...group, streams: streamCount(group.members) }))
    .sort((a, b) => rank(b) - rank(a) || startOf(b.members[0]) - startOf(a.members[0]));
}
