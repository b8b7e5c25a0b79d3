// Polls the node that served the page, and hands its answers to the panels.
import { healthOf, measureRates, showMembers, showTotals } from "./members.js";
import { brief, byName, colourOf, element, fill, nodeName, whole } from "./parts.js";
import { drawRing, ringChecksum, setRing } from "./ring.js";
import { showTimeline } from "./timeline.js";

const POLL_MS = 700;
const TIMEOUT_MS = 4000;

const keyInput = document.getElementById("key");
let markedSlot;

// The address is made afresh, since fetch refuses one that has a password in it.
async function get(path) {
  const url = new URL(path, location.origin + location.pathname);
  const reply = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!reply.ok) {
    throw new Error(`HTTP ${reply.status}`);
  }
  return reply.json();
}

function showHealth(text, tone) {
  document.getElementById("health").className = `pill ${tone}`;
  fill("health", [text]);
}

function showHotKeys(status) {
  const rows = status.hot_keys.map(({ key, truncated, database, holders, per_second: rate }) => {
    const name = element("code", "clip", key, truncated ? "…" : "");
    name.title = `${key}\ndatabase ${database}`;
    return element("li", "", name, holders.length ? nodeName(holders[0]) : "",
                   element("span", "number", `${brief(rate)}/s`));
  });
  fill("hot-keys", rows.length ? rows : [element("li", "quiet", "No key stands out right now.")]);
}

async function locate() {
  const key = keyInput.value;
  const found = key ? await get(`api/locate?${new URLSearchParams({ key })}`) : null;
  if (key !== keyInput.value) {
    return;
  }
  markedSlot = found?.slot;
  const [owner, ...copies] = (found?.holders ?? []).map(nodeName);
  const parts = found ? [`Slot ${whole(found.slot)}`] : [];
  if (owner) {
    parts.push(", on ", owner, ...copies.flatMap((copy, i) => [i ? ", " : ", copied to ", copy]));
  }
  fill("location", found ? parts : [element("span", "quiet", "Type one to mark it on the ring.")]);
  drawRing(markedSlot);
}

async function refresh() {
  const status = await get("api/status");
  status.members.sort((a, b) => byName(a.name, b.name));
  status.members.forEach((member) => colourOf(member.name));
  if (status.ring_checksum !== ringChecksum()) {
    setRing(await get("api/ring"));
    await locate();
  }
  measureRates(status);
  document.title = `${status.cluster} · ringcache`;
  fill("identity", [`cluster ${status.cluster} · seen from ${status.name} · ${status.release}`]);
  showHealth(...healthOf(status));
  showTotals(status);
  showMembers(status);
  showTimeline(status);
  showHotKeys(status);
  drawRing(markedSlot);
}

async function poll() {
  let offline = false;
  try {
    await refresh();
  } catch (error) {
    offline = true;
    console.warn(error);
    showHealth("This node does not answer. Every node serves this page.", "bad");
  }
  document.querySelector("main").classList.toggle("offline", offline);
  setTimeout(poll, POLL_MS);
}

keyInput.addEventListener("input", () => locate().catch(console.warn));
poll();
