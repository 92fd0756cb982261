// Numbers as people read them, and the only ways in which text gets onto the page.

export const byId = (id) => document.getElementById(id);

// Unchanged text is left alone, so that a selection survives and screen readers stay quiet.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// One child for each item. Children are reused, so that the keyboard's focus survives an update.
export function fill(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(create());
  items.forEach((item, index) => update(parent.children[index], item));
}

export const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
export const whole = (value) => Math.round(value).toLocaleString("en");

export function percent(part) {
  if (part == null) return "–";
  return part >= 10 ? ">999%" : `${Math.round(100 * part)}%`;
}

export function delay(seconds) {
  if (seconds == null) return "–";
  return seconds < 0.9995 ? `${number(1000 * seconds)} ms` : `${number(seconds)} s`;
}

export function span(seconds) {
  if (seconds < 99.5) return `${Math.round(seconds)} s`;
  if (seconds < 99.5 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} d`;
}

export const ago = (seconds) => (seconds < 1 ? "just now" : `${span(seconds)} ago`);
