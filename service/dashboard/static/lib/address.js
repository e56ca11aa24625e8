// The page's address after "#": a path that names the view, and a query that holds its filters and zoom.

/** "?a=1&b=2", or "" if nothing is set. A list repeats its name. */
export function queryString(fields = {}) {
  const pairs = Object.entries(fields).flatMap(([name, value]) => [value].flat().map((item) => [name, item]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  return text && `?${text}`;
}

export const link = (path, query) => `#/${path.map(encodeURIComponent).join("/")}${queryString(query)}`;

function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function here() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)(.*)$/);
  return { path: path.split("/").map(decode), query: new URLSearchParams(query) };
}

/** Keeps the view's state in the address, without a new entry in the browser's history. */
export function remember(query) {
  history.replaceState(null, "", link(here().path, query));
}
