// Uses Node's Redis libraries, and prints what came of it as JSON:
//     node libraries.js SCENARIO HOST:PORT...
// Each address gets a client of its own.
"use strict";
const { once } = require("node:events");
const { setTimeout: sleep } = require("node:timers/promises");

const [scenario, ...addresses] = process.argv.slice(2);
const urls = addresses.map((address) => `redis://${address}`);
const TURNS = 20;
const LONG_MS = 600000;

const ioredis = () => urls.map((url) => new (require("ioredis"))(url));
const nodeRedis = () =>
  Promise.all(urls.map((url) => require("redis").createClient({ url }).connect()));

// Every client takes its turns, all clients at once. Returns all the results.
async function together(clients, step) {
  const results = [];
  await Promise.all(
    clients.map(async (client, number) => {
      for (let turn = 0; turn < TURNS; turn++) results.push(await step(client, number, turn));
    }),
  );
  return results;
}

// Stays for a moment with some resources, and returns the most users that one of them had.
const users = {};
async function visit(resources) {
  const most = Math.max(...resources.map((name) => (users[name] = (users[name] ?? 0) + 1)));
  await sleep(2);
  resources.forEach((name) => users[name]--);
  return most;
}

async function serve(middleware, handler) {
  const server = require("express")().use(middleware).use(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}/`;
}

// Any two clients want a resource in common, and name theirs in different orders.
function redlock(Redlock, release) {
  const all = ["red", "green", "blue", "black", "white"];
  const options = { retryCount: 10000, retryDelay: 3, retryJitter: 3 };
  const managers = ioredis().map((client) => new Redlock([client], options));
  return together(managers, async (manager, number, turn) => {
    const resources = [0, 1, 2].map((n) => all[(number + turn + n * (1 + (number % 4))) % 5]);
    const lock = await (await manager.acquire(resources, LONG_MS)).extend(LONG_MS);
    const most = await visit(resources);
    await lock[release]();
    return most;
  });
}

function flexible(clients, options) {
  const { RateLimiterRedis } = require("rate-limiter-flexible");
  const limiters = clients.map(
    (storeClient) => new RateLimiterRedis({ storeClient, points: 50, duration: 600, ...options }),
  );
  return together(limiters, (limiter) =>
    limiter.consume("user").then(
      () => true,
      (refusal) => (refusal instanceof Error ? Promise.reject(refusal) : false),
    ),
  );
}

function guarded(make) {
  const options = { lockTimeout: LONG_MS, acquireTimeout: LONG_MS, retryInterval: 2 };
  return together(ioredis(), async (client) => {
    const guard = make(client, options);
    await guard.acquire();
    const most = await visit(["section"]);
    await guard.release();
    return most;
  });
}

const scenarios = {
  // Each store loads its scripts through one node, and runs them through another.
  async "rate-limit-redis"() {
    const { rateLimit } = require("express-rate-limit");
    const { RedisStore } = require("rate-limit-redis");
    const clients = await nodeRedis();
    let loads = 0;
    const sendCommand = (number, ...words) =>
      words[0] === "SCRIPT"
        ? (loads++, clients[0].sendCommand(words))
        : clients[number].sendCommand(words);
    const sites = await Promise.all(
      clients.map((_, number) => {
        const store = new RedisStore({ sendCommand: sendCommand.bind(null, number) });
        return serve(rateLimit({ windowMs: LONG_MS, limit: 50, store }), (_, reply) => reply.end());
      }),
    );
    const atStart = loads;
    const statuses = await together(sites, async (site) => (await fetch(site)).status);
    return { statuses, reloads: loads - atStart };
  },

  "redlock-4": () => redlock(require("redlock4"), "unlock"),
  "redlock-5": () => redlock(require("redlock").default, "release"),

  "rate-limiter-flexible-ioredis": () => flexible(ioredis(), {}),
  "rate-limiter-flexible-node-redis": async () =>
    flexible(await nodeRedis(), { useRedisPackage: true }),

  "redis-semaphore-mutex": () =>
    guarded((client, options) => new (require("redis-semaphore").Mutex)(client, "one", options)),
  "redis-semaphore": () =>
    guarded((client, options) => new (require("redis-semaphore").Semaphore)(client, "two", 2, options)),

  // Each visitor's requests go to every site in turn.
  async "connect-redis"() {
    const { RedisStore } = require("connect-redis");
    const session = require("express-session");
    const stores = (await nodeRedis()).map((client) => new RedisStore({ client }));
    const sites = await Promise.all(
      stores.map((store) =>
        serve(session({ store, secret: "test", resave: false, saveUninitialized: false }), (request, reply) => {
          request.session.views = (request.session.views ?? 0) + 1;
          request.session.save(() => reply.json(request.session.views));
        }),
      ),
    );
    const visitors = sites.map(() => ({ cookie: "" }));
    await together(visitors, async (visitor, number, turn) => {
      const headers = { cookie: visitor.cookie };
      const reply = await fetch(sites[(number + turn) % sites.length], { headers });
      visitor.cookie ||= reply.headers.get("set-cookie").split(";")[0];
      visitor.views = await reply.json();
    });
    const stored = await stores[1].length();
    await stores[2].clear();
    return { views: visitors.map((each) => each.views), stored: [stored, await stores[0].length()] };
  },

  async keyv() {
    const { createKeyv } = require("@keyv/redis");
    const caches = urls.map((url) => createKeyv(url, { namespace: "app", throwOnErrors: true }));
    const keys = ["a", "b", "c", "d"];
    await together(caches, (cache, number, turn) =>
      cache.setMany(keys.map((key) => ({ key, value: `${number}:${turn}`, ttl: LONG_MS }))),
    );
    const values = await caches[1].getMany(keys);
    await caches[2].clear();
    return { values, left: await caches[0].hasMany(keys) };
  },
};

scenarios[scenario]().then((outcome) =>
  process.stdout.write(JSON.stringify(outcome), () => process.exit(0)),
);
