// The table of members, the cluster's totals, and its health in a word.
import { brief, element, fill, nodeName, percent, plural, size, whole } from "./parts.js";

const RATE_WINDOW_MS = 3000;
const SILENT_MS = 1500;

const history = new Map(); // recent figures, by member id

const isSetAside = (member) => member.state === "set_aside";
export const isPresent = (member) => !["dead", "left", "set_aside"].includes(member.state);
const isAnswering = (member) => member.figures && member.figures_age_ms < SILENT_MS;

export const sum = (members, read) => members.reduce((total, m) => total + (read(m) ?? 0), 0);

// Gives each member `rates`: how fast each of its figures has lately been rising.
export function measureRates(status) {
  for (const id of history.keys()) {
    if (!status.members.some((member) => member.id === id)) {
      history.delete(id);
    }
  }
  for (const member of status.members.filter(isAnswering)) {
    const at = status.now_ms - member.figures_age_ms;
    const samples = history.get(member.id) ?? [];
    while (samples.length > 1 && Math.abs(at - samples[0].at) > RATE_WINDOW_MS) {
      samples.shift();
    }
    const [first] = samples;
    if (first && at - first.at > 200) {
      member.rates = Object.fromEntries(Object.entries(member.figures).map(
        ([name, value]) => [name, (1000 * (value - first.figures[name])) / (at - first.at)]));
    }
    history.set(member.id, [...samples, { at, figures: member.figures }]);
  }
}

// Of recent reads or, when there are none, of all reads.
function hitRatio(members) {
  for (const source of ["rates", "figures"]) {
    const hits = sum(members, (member) => member[source]?.hits);
    const reads = hits + sum(members, (member) => member[source]?.misses);
    if (reads > 0) {
      return percent(hits / reads);
    }
  }
  return "–";
}

function stateOf(member) {
  const { state, figures } = member;
  if (isSetAside(member)) {
    return [`set aside: ${member.reason.replaceAll("_", " ")}`, "bad"];
  }
  if (state !== "alive") {
    return [state, { dead: "bad", left: "quiet" }[state] ?? "busy"];
  }
  if (!isAnswering(member)) {
    return ["no answer", "busy"];
  }
  if (!figures.ring_serving) {
    return ["not serving", "bad"];
  }
  if (figures.ring_slots_to_receive) {
    return [`receiving ${whole(figures.ring_slots_to_receive)}`, "busy"];
  }
  if (figures.ring_slots_to_send) {
    return [`sending ${whole(figures.ring_slots_to_send)}`, "busy"];
  }
  return ["alive", "good"];
}

function memory({ memory_used_bytes: used, memory_limit_bytes: limit }) {
  const level = element("span", "");
  level.style.width = percent(used / limit);
  const cell = element("td", "", element("span", "bar", level), size(used));
  cell.title = `of ${size(limit)}`;
  return cell;
}

function row(member, status) {
  const { figures, rates, host, port, zone } = member;
  const [state, tone] = stateOf(member);
  const address = host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
  const number = (text) => element("td", "number", text ?? "–");
  const details = zone ? `${zone} · ${address}` : address;
  const name = element("td", "clip", nodeName(member.name), element("small", "", zone || address));
  name.title = `${member.name}\n${details}\nweight ${member.weight}`
    + (member.release ? `, release ${member.release}` : "");
  const pill = element("span", `pill ${tone}`, state);
  pill.title = member.reason_text ?? "";
  const made = element(
    "tr", isPresent(member) ? "" : "gone", name,
    element("td", "", pill),
    number(member.owned_slots ? percent(member.owned_slots / status.slots) : null),
    number(figures && whole(figures.ring_owned_keys)),
    number(figures && whole(figures.ring_copy_keys)),
    number(figures?.ring_protected_keys_percent === undefined ? null
      : `${figures.ring_protected_keys_percent}% · ${figures.ring_protected_hits_percent}%`),
    figures ? memory(figures) : element("td", "quiet", "–"),
    number(rates && brief(rates.local_operations + rates.peer_operations)),
    number(hitRatio([member])));
  Object.assign(made.dataset, { name: member.name, state: member.state });
  return made;
}

export function showMembers(status) {
  const many = status.members.length > 8;
  document.getElementById("members").classList.toggle("dense", many);
  // A long table would push the timeline out of sight, so it then moves under the ring.
  const timeline = document.getElementById("timeline").parentElement;
  const home = document.querySelector(many ? ".column" : ".pair");
  if (timeline.parentElement !== home) {
    home[many ? "append" : "prepend"](timeline);
  }
  fill("members", status.members.map((member) => row(member, status)));
}

export function showTotals(status) {
  const present = status.members.filter(isPresent);
  const total = (name) => sum(present, (member) => member.figures?.[name]);
  const tile = (label, value, note = "") => element(
    "div", "", element("dt", "", label), element("dd", "", value, element("small", "", note)));
  const absent = ["dead", "set_aside"].flatMap((state) => {
    const count = status.members.filter((member) => member.state === state).length;
    return count ? [`${count} ${state.replace("_", " ")}`] : [];
  });
  const ages = present.filter((member) => member.figures?.evictions)
    .map((member) => member.figures.eviction_age_seconds ?? 0);
  const measured = present.some((member) => member.rates);
  fill("totals", [
    tile("Nodes", whole(present.length), absent.join(", ")),
    tile("Keys", brief(total("ring_owned_keys")), `+ ${brief(total("ring_copy_keys"))} copies`),
    tile("Memory", size(total("memory_used_bytes")), `of ${size(total("memory_limit_bytes"))}`),
    tile("Requests/s", measured ? brief(sum(present, (member) => member.rates?.requests)) : "–"),
    tile("Hit ratio", hitRatio(present), ages.length ? `evicts after ${Math.min(...ages)} s` : ""),
  ]);
}

// The cluster's state, and the tone in which to show it.
export function healthOf(status) {
  const present = status.members.filter(isPresent);
  const silent = present.filter((member) => member.state === "suspect" || !isAnswering(member));
  const toMove = sum(present, (member) => member.figures?.ring_slots_to_send);
  const aside = status.members.filter(isSetAside);
  if (aside.some((member) => member.name === status.name)) {
    return ["This node is set aside. Every node serves this page.", "bad"];
  }
  if (present.length < status.quorum) {
    return [`No quorum: ${present.length} of ${status.quorum} members`, "bad"];
  }
  if (silent.length) {
    return [`${plural(silent.length, "node")} not answering`, "busy"];
  }
  if (toMove) {
    return [`Rebalancing: ${plural(toMove, "slot")} to go`, "busy"];
  }
  if (aside.length) {
    return [`${plural(aside.length, "node")} set aside`, "busy"];
  }
  const agreed = (member) => member.figures.ring_settled
    && member.ring_checksum === status.ring_checksum;
  return present.length && present.every(agreed) ? ["In sync", "good"] : ["Settling", "busy"];
}
