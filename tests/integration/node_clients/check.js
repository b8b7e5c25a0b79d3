// Uses a cluster through one of Node's Redis clients: node check.js CLIENT HOST PORT
"use strict";
const assert = require("node:assert/strict");

const [name, host, port] = process.argv.slice(2);
const url = `redis://${host}:${port}`;
const keys = Array.from({ length: 50 }, (_, n) => `${name}:${n}`).sort();

async function collect(pages) {
  const all = [];
  for await (const page of pages) all.push(...page);
  return all.sort();
}

async function spread(client) {
  await Promise.all(keys.map((key) => client.set(key, key)));
  assert.deepEqual(await Promise.all(keys.map((key) => client.get(key))), keys);
  assert.equal(await client.get("absent"), null);
}

const checks = {
  async "node-redis"() {
    const client = await require("redis").createClient({ url, name, database: 2 }).connect();
    await spread(client);
    assert.equal(await client.clientGetName(), name);
    assert.equal(await client.set(keys[0], "x", { condition: "NX" }), null);
    assert.deepEqual(await client.mGet([keys[0], "absent"]), [keys[0], null]);
    assert.deepEqual(await client.multi().incr("a").expire("a", 500).ttl("absent").exec(), [1, 1, -2]);
    assert.deepEqual(await collect(client.scanIterator({ MATCH: `${name}:*` })), keys);
    await client.watch("a");
    await client.incr("a");
    await assert.rejects(client.multi().incr("a").exec(), /watched/);
    await client.close();
  },

  async "node-redis-cluster"() {
    const client = await require("redis").createCluster({ rootNodes: [{ url }] }).connect();
    assert.equal(client.masters.length, 3);
    await spread(client);
    await client.close();
  },

  async ioredis() {
    const client = new (require("ioredis"))({ host, port, db: 3, enableAutoPipelining: true });
    await spread(client);
    assert.deepEqual(await client.multi().incr("a").set("b", "c", "EX", 500).exec(), [
      [null, 1],
      [null, "OK"],
    ]);
    const bytes = Buffer.from([0, 13, 10, 255]);
    await client.set("bytes", bytes);
    assert.deepEqual(await client.getBuffer("bytes"), bytes);
    assert.deepEqual(await collect(client.scanStream({ match: `${name}:*` })), keys);
    await client.quit();
  },

  async "ioredis-cluster"() {
    const client = new (require("ioredis").Cluster)([{ host, port }], { slotsRefreshTimeout: 60000 });
    await spread(client);
    assert.equal(client.nodes("master").length, 3);
    await client.quit();
  },
};

checks[name]().then(() => console.log("passed"));
