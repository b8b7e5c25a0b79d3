// Elements, colours and numbers. Names and keys only ever become text nodes, never markup.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// Replaces the children unless they are the same, so that selections and tooltips survive.
export function fill(id, children) {
  const target = document.getElementById(id);
  const fresh = target.cloneNode(false);
  fresh.append(...children);
  if (!fresh.isEqualNode(target)) {
    target.replaceChildren(...fresh.childNodes);
  }
}

export const byName = new Intl.Collator("en", { numeric: true }).compare;

const palette = [
  "#5b9bf8", "#f5a623", "#2fc48d", "#f2708a", "#a98bf5", "#35c3dc", "#c3cf3b", "#f58549",
  "#e58ad8", "#93a4bb", "#a6c8ff", "#ffd98a", "#97e5c0", "#ffb8c4", "#d5c4ff", "#2ba3a0",
  "#86a83f", "#c99a6e", "#7f86e8", "#d4b400",
];
const colours = new Map();

// A node keeps its colour for as long as the page is open.
export function colourOf(name) {
  if (!colours.has(name)) {
    colours.set(name, palette[colours.size] ?? `hsl(${(colours.size * 137.5) % 360} 65% 64%)`);
  }
  return colours.get(name);
}

export function nodeName(name) {
  const dot = element("span", "dot");
  dot.style.background = colourOf(name);
  return element("span", "node", dot, name);
}

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const whole = (number) => Math.round(number).toLocaleString("en");
export const brief = (number) => (number < 10000 ? whole(number) : compact.format(number));
export const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`;
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const number = bytes / 1024 ** power;
  return `${Number(number.toFixed(number < 100 ? 1 : 0))} ${units[power]}`;
}
