// Uses Node's libraries for messages and client-side caching, and prints what came of it as JSON:
//     node messages.js SCENARIO HOST:PORT...
"use strict";
const { once } = require("node:events");
const { setTimeout: sleep } = require("node:timers/promises");

const [scenario, ...addresses] = process.argv.slice(2);
const urls = addresses.map((address) => `redis://${address}`);
const connect = (library, url, more) =>
  require(library).createClient({ url, ...more }).on("error", () => {}).connect();

// A Socket.IO server on each node, with one browser each.
async function socketIo(adapter, client) {
  const servers = [];
  const browsers = [];
  for (const url of urls) {
    const http = require("node:http").createServer().listen(0, "127.0.0.1");
    await once(http, "listening");
    const subscriber = await client(url);
    const server = new (require("socket.io").Server)(http, {
      adapter: require("@socket.io/redis-adapter")[adapter](await client(url), subscriber),
    });
    const browser = require("socket.io-client").io(`ws://127.0.0.1:${http.address().port}`);
    browser.heard = [];
    browser.on("chat", (text) => browser.heard.push(text));
    browser.on("who", (answer) => answer(url));
    await once(browser, "connect");
    await subscriber.ping(); // the adapter does not wait for its subscriptions
    servers.push(server);
    browsers.push(browser);
  }
  const answers = [];
  for (const [number, server] of servers.entries()) {
    for (let turn = 0; turn < 20; turn++) server.emit("chat", number * 20 + turn);
    answers.push((await server.timeout(30000).emitWithAck("who")).length);
  }
  const sockets = (await servers[0].fetchSockets()).length;
  return { heard: browsers.map((browser) => browser.heard), answers, sockets };
}

const scenarios = {
  "node-redis": () => socketIo("createAdapter", (url) => connect("redis", url)),
  ioredis: () => socketIo("createAdapter", (url) => new (require("ioredis"))(url)),
  sharded: () => socketIo("createShardedAdapter", (url) => connect("redis", url)),

  // Reads counters through the first node and raises them through the second, until SIGUSR2.
  async cache() {
    const keys = Array.from({ length: 30 }, (_, n) => `counter:${n}`);
    const cache = new (require("redis5").BasicClientSideCache)();
    const reader = await connect("redis5", urls[0], { RESP: 3, clientSideCache: cache });
    const writer = await connect("redis5", urls[1]);
    const outdated = Object.fromEntries(keys.map((key) => [key, []])); // by value: since when
    let running = true;
    let stalestMs = 0;
    process.on("SIGUSR2", () => (running = false));
    const write = async (key) => {
      while (running) {
        const value = await writer.incr(key);
        outdated[key][value - 1] = performance.now();
        await sleep(300);
      }
    };
    const read = async (key) => {
      while (running) {
        const askedMs = performance.now();
        const value = await reader.get(key).catch(() => undefined);
        const sinceMs = value === undefined ? undefined : outdated[key][Number(value)];
        stalestMs = Math.max(stalestMs, askedMs - (sinceMs ?? askedMs));
        await sleep(10);
      }
    };
    await Promise.all(keys.flatMap((key) => [write(key), read(key)]));
    const { hitCount, missCount } = cache.stats();
    return { stalestMs, hitCount, missCount };
  },
};

scenarios[scenario]().then((outcome) =>
  process.stdout.write(JSON.stringify(outcome), () => process.exit(0)),
);
