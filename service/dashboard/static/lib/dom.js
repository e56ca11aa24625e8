// Builds elements, and brings a part of the page up to date in place. Text only ever becomes a text node.

const SVG_TAGS = new Set(["svg", "path", "circle", "rect"]);
const HANDLERS = ["onclick", "onchange", "ontoggle"];

const nodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

/** h("a.chip", { href }, "text"). The attributes are optional; null, false and "" among the children are skipped. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const { class: more, ...attributes } = children[0]?.constructor === Object ? children.shift() : {};
  if (classes.length || more) element.setAttribute("class", [...classes, more || ""].join(" ").trim());
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (name.startsWith("aria-") && value != null) element.setAttribute(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** Replaces the children outright. For forms and charts, whose elements their makers hold on to. */
export function fill(parent, ...children) {
  parent.replaceChildren(...nodes(children));
}

/** Changes only what differs, so that a live update spares the focus, a text selection and a click under way. */
export function render(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, nodes(children));
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

const keyOf = (node) => node.dataset?.key;

function patchChildren(parent, wanted) {
  const old = [...parent.childNodes];
  const keyed = new Map(old.filter(keyOf).map((node) => [keyOf(node), node]));
  const plain = old.filter((node) => !keyOf(node));
  const next = wanted.map((node) => {
    const match = keyOf(node) ? keyed.get(keyOf(node)) : plain.shift();
    return match?.nodeName === node.nodeName ? patch(match, node) : node;
  });
  const kept = new Set(next);
  for (const node of old) if (!kept.has(node)) node.remove();
  next.forEach((node, i) => parent.childNodes[i] === node || parent.insertBefore(node, parent.childNodes[i] ?? null));
}

function patch(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return node;
  }
  for (const name of node.getAttributeNames()) {
    // Whether a fold is open is the reader's choice.
    if (!wanted.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes)
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  for (const name of HANDLERS) node[name] = wanted[name];
  patchChildren(node, [...wanted.childNodes]);
  return node;
}
