// Builds elements and updates them in place. Strings only ever become text nodes, never markup.

/** @typedef {Node | string | null | false} Child */

/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} T
 * @param {(name: string) => T} create @param {string} tag @param {Attributes} attributes @param {Child[]} children
 */
function build(create, tag, attributes, children) {
  const [name = "", ...classes] = tag.split(".");
  const element = create(name);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
  element.append(...children.filter((child) => child !== null && child !== false));
  return element;
}

/**
 * @param {string} tag A tag name and its classes, as in "span.muted.clip".
 * @param {Attributes} attributes @param {...Child} children
 */
export const h = (tag, attributes, ...children) =>
  build((name) => document.createElement(name), tag, attributes, children);

/**
 * As `h`. Shapes are placed by attributes, which the content security policy allows, unlike inline styles.
 * @param {string} tag @param {Attributes} attributes @param {...Child} children
 */
export const svg = (tag, attributes, ...children) =>
  build((name) => document.createElementNS("http://www.w3.org/2000/svg", name), tag, attributes, children);

/** Text that may be cut short, with the whole of it as a tooltip. @param {string} tag @param {string} text */
export const clipped = (tag, text) => h(`${tag}.clip`, { title: text }, text);

/**
 * A button that `onActions` answers by its action.
 * @param {string} classes @param {string} action @param {string} value @param {string} text
 * @param {Attributes} [attributes]
 */
export const button = (classes, action, value, text, attributes = {}) =>
  h(`button.${classes}`, { type: "button", "data-action": action, "data-value": value, ...attributes }, text);

/**
 * @template {HTMLElement} T
 * @param {string} id @param {new () => T} type
 */
export function typedById(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return element;
}

/** @param {string} id */
export const byId = (id) => typedById(id, HTMLElement);

/** @param {Node} node */
const keyOf = (node) => (node instanceof HTMLElement ? node.dataset.key : undefined);

/** @param {Node} node @param {Node} wanted */
function update(node, wanted) {
  if (node instanceof Element && wanted instanceof Element) {
    for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
    for (const { name, value } of wanted.attributes)
      if (node.getAttribute(name) !== value) node.setAttribute(name, value);
    updateChildren(node, [...wanted.childNodes]);
  } else if (node.nodeValue !== wanted.nodeValue) {
    node.nodeValue = wanted.nodeValue;
  }
}

/** Pairs nodes by `data-key`, or else by position. @param {Element} parent @param {Node[]} wanted */
function updateChildren(parent, wanted) {
  const old = new Map([...parent.childNodes].map((node, index) => [keyOf(node) ?? index, node]));
  const nodes = wanted.map((node, index) => {
    const key = keyOf(node) ?? index;
    const match = old.get(key);
    if (match?.nodeName !== node.nodeName) return node;
    old.delete(key);
    update(match, node);
    return match;
  });
  for (const node of old.values()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * Makes an element hold `children`. Nodes that stay are kept, and with them focus, selection and scroll position.
 * @param {string} id @param {Child[]} children
 */
export function render(id, children) {
  const parent = byId(id);
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  updateChildren(parent, [...h("div", {}, ...children).childNodes]);
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    // A moved row loses focus. A removed one hands it to its panel, so that Tab goes on from nearby.
    (focused.isConnected ? focused : parent.closest("section"))?.focus({ preventScroll: true });
  }
}
