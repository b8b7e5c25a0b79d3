// Draws the ring: a sample of its slots outside, each node's share inside, and what last moved.
import { byName, colourOf, element, fill, percent, whole } from "./parts.js";

const TICKS = 192;
const HIGHLIGHT_MS = 60000;

let ring = null; // the checksum, and each slot's owner by name
let change = null; // the owners before the latest change, and when it was seen

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.append(...children);
  return made;
}

function point(turns, radius) {
  const angle = 2 * Math.PI * turns;
  return [radius * Math.sin(angle), -radius * Math.cos(angle)].map((n) => Number(n.toFixed(2)));
}

function tally(names) {
  const counts = new Map();
  names.forEach((name) => counts.set(name, (counts.get(name) ?? 0) + 1));
  return [...counts].sort((a, b) => byName(a[0], b[0]));
}

// Names too long for the ring lose what they all start and end with: cache-7:7400 becomes 7.
function labelsFor(names) {
  if (names.every((name) => name.length <= 8)) {
    return names;
  }
  const words = names.map((name) => name.split(/(?<=[-_.:])|(?=[-_.:])/));
  const shared = (at) => words.every((each) => each.length > 1 && each.at(at) === words[0].at(at));
  while (names.length > 1 && (shared(0) || shared(-1))) {
    const at = shared(0) ? 0 : -1;
    words.forEach((each) => each.splice(at, 1));
  }
  return words.map((each) => each.join("").replace(/^.{3,}(.{6})$/u, "…$1"));
}

function sector(name, label, from, share) {
  const [inner, outer] = [82, 146];
  const to = from + Math.min(share, 0.9999);
  const large = share > 0.5 ? 1 : 0;
  const outline = `M${point(from, outer)} A${outer} ${outer} 0 ${large} 1 ${point(to, outer)}
                   L${point(to, inner)} A${inner} ${inner} 0 ${large} 0 ${point(from, inner)} Z`;
  const path = shape("path", { class: share < 1 ? "share" : "", d: outline, fill: colourOf(name) },
                     shape("title", {}, `${name}: ${percent(share)}`));
  const [x, y] = point(from + share / 2, (inner + outer) / 2);
  const lines = [label, percent(share)];
  const shown = lines.slice(0, share > 0.09 ? 2 : Number(share > 0.03));
  // In a narrow sector a long label runs along the radius, the right way up.
  const degrees = share > 0.09 || label.length < 3 ? 0 : ((from + share / 2) * 360) % 180 - 90;
  return [path, ...shown.map((line, i) => shape("text", {
    class: "label", x, y: y + 16 * i - 8 * (shown.length - 1),
    transform: `rotate(${degrees} ${x} ${y})`,
  }, line))];
}

function tick(index, before) {
  const slot = Math.floor((index * ring.owners.length) / TICKS);
  const owner = ring.owners[slot];
  const moved = before && before[slot] !== owner;
  const line = (from, to, name, className) => {
    const [[x1, y1], [x2, y2]] = [point(index / TICKS, from), point(index / TICKS, to)];
    return shape("line", { x1, y1, x2, y2, stroke: colourOf(name), class: className });
  };
  if (moved) {
    return [line(156, 184, owner, "moved"), line(188, 196, before[slot], "former")];
  }
  return [line(156, before ? 174 : 184, owner, before ? "stayed" : "")];
}

// Under hash mod N, a key stays only if its remainders by both counts are equal.
function movedByModulo(a, b) {
  const gcd = (x, y) => (y ? gcd(y, x % y) : x);
  return 1 - gcd(a, b) / Math.max(a, b);
}

function describeChange(before) {
  const { owners } = ring;
  const moved = owners.map((_, slot) => slot).filter((slot) => before[slot] !== owners[slot]);
  const from = tally(moved.map((slot) => before[slot]));
  const to = tally(moved.map((slot) => owners[slot]));
  const [old, now] = [tally(before).length, tally(owners).length];
  let where = "";
  if (now > old && to.length === 1) {
    where = `, all to ${to[0][0]}`;
  } else if (from.length === 1) {
    where = `, all from ${from[0][0]}`;
  }
  const modulo = old === now ? "" : ` Hash mod N would move ${percent(movedByModulo(old, now))}.`;
  return [element("strong", "", `${percent(moved.length / owners.length)} of keys moved${where}.`),
          `${modulo} Long ticks are moved slots, tipped with the old owner's colour.`];
}

export const ringChecksum = () => ring?.checksum;

export function setRing(answer) {
  const owners = answer.owners.map((index) => answer.names[index]);
  const before = ring?.owners ?? [];
  if (before.length && owners.some((owner, slot) => owner !== before[slot])) {
    change = { before, at: performance.now() };
  }
  ring = { checksum: answer.ring_checksum, owners };
}

// `markedSlot` is the slot of the key that was typed, if any.
export function drawRing(markedSlot) {
  const owners = ring?.owners ?? [];
  const recent = owners.length && change && performance.now() - change.at < HIGHLIGHT_MS;
  const before = recent ? change.before : null;
  const shares = tally(owners);
  const shapes = [];
  let from = 0;
  const labels = labelsFor(shares.map(([name]) => name));
  for (const [index, [name, slots]] of shares.entries()) {
    shapes.push(...sector(name, labels[index], from, slots / owners.length));
    from += slots / owners.length;
  }
  for (let index = 0; owners.length && index < TICKS; index++) {
    shapes.push(...tick(index, before));
  }
  if (owners.length && markedSlot !== undefined) {
    const [cx, cy] = point(markedSlot / owners.length, 170);
    shapes.push(shape("circle", { class: "marker", cx, cy, r: 13 }),
                shape("circle", { cx, cy, r: 8, fill: colourOf(owners[markedSlot]) }));
  }
  shapes.push(shape("text", { class: "count", y: -10 }, `${shares.length}`),
              shape("text", { class: "unit", y: 26 }, shares.length === 1 ? "node" : "nodes"));
  fill("ring", shapes);
  fill("moved", before ? describeChange(before) : [owners.length
    ? `Outside, a sample of the ${whole(owners.length)} slots, each in its owner's colour. Inside,
       each node's share. Stop or add a node to see what moves.`
    : "This node has no ring yet."]);
}
