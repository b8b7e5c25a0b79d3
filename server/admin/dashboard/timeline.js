// The timeline: the node's own log of members, and the handovers seen while the page is open.
import { isPresent, sum } from "./members.js";
import { element, fill, nodeName, plural } from "./parts.js";

const KEPT = 100;
const wording = {
  joined: ["joined", ""],
  suspected: ["is suspected", "busy"],
  cleared: ["answered again", ""],
  died: ["failed", "bad"],
  returned: ["is back", "good"],
  stalled: ["had been paused", "busy"],
  set_aside: ["is set aside", "bad"],
  leaving: ["is leaving", "busy"],
  left: ["left", ""],
};

let received = null; // each member's figures at the last look, by id
let current = null; // the handover under way
const handovers = [];

// Counters catch even a handover that starts and ends between two looks.
function watchHandover(status) {
  const present = status.members.filter((member) => isPresent(member) && member.figures);
  const gained = (name) => sum(present, ({ id, figures }) =>
    figures[name] - (received.get(id)?.[name] ?? (figures.uptime_seconds < 5 ? 0 : figures[name])));
  const remaining = sum(present, (member) => member.figures.ring_slots_to_send);
  if (received && (remaining || current || gained("ring_slots_received"))) {
    if (!current) {
      current = { at_ms: status.now_ms, slots: 0, keys: 0 };
      handovers.unshift(current);
      handovers.splice(KEPT);
    }
    current.slots += gained("ring_slots_received");
    current.keys += gained("ring_keys_received");
    current.remaining = remaining;
    current.seconds = (status.now_ms - current.at_ms) / 1000;
    current = remaining ? current : null;
  }
  received = new Map(present.map(({ id, figures }) => [id, figures]));
}

function describeHandover({ slots, keys, remaining, seconds }) {
  if (remaining) {
    return element("span", "busy",
                   `Handover: ${plural(keys, "key")} copied, ${plural(remaining, "slot")} to go`);
  }
  const time = seconds >= 1 ? `, in ${Math.round(seconds)} s` : "";
  return element("span", "", `Handover done: ${plural(keys, "key")} in ${plural(slots, "slot")}`
                             + time);
}

function describeEvent({ name, change, reason_text: why }) {
  const [words, tone] = wording[change] ?? [change, ""];
  return element("span", tone, nodeName(name), ` ${words}`, why ? `: ${why}` : "");
}

export function showTimeline(status) {
  watchHandover(status);
  const entries = [...handovers, ...status.events]
    .sort((a, b) => (a.number && b.number ? b.number - a.number : b.at_ms - a.at_ms));
  fill("timeline", entries.slice(0, KEPT).map((entry) => {
    const at = new Date(entry.at_ms);
    const time = element("time", "", at.toLocaleTimeString("en-GB"));
    time.title = at.toLocaleString();
    return element("li", "", time, entry.change ? describeEvent(entry) : describeHandover(entry));
  }));
}
