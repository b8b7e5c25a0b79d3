// Keeps a cluster client with its defaults busy until SIGTERM, and then prints what
// became of its requests: node follow.js LIBRARY HOST PORT [CA-FILE]
"use strict";
const fs = require("node:fs");

const [library, host, port, caFile] = process.argv.slice(2);
const tls = caFile && { ca: fs.readFileSync(caFile) };
const COUNTERS = 200;
const INCREMENT = "return redis.call('INCR', KEYS[1])";

async function connect() {
  if (library === "ioredis") {
    // For TLS, ioredis has to be kept from turning the first node's name into an address.
    const options = tls && { redisOptions: { tls }, dnsLookup: (name, done) => done(null, name) };
    const client = new (require(library).Cluster)([{ host, port }], options);
    await new Promise((resolve) => client.once("ready", resolve));
    return {
      client,
      script: (key) => client.eval(INCREMENT, 1, key),
      multi: async (key) => {
        const [[error, sum]] = await client.multi().incr(key).get(key).exec();
        if (error) throw error;
        return sum;
      },
      nodes: () => client.nodes("master").map((node) => Number(node.options.port)),
    };
  }
  const client = require(library).createCluster({
    rootNodes: [{ socket: { host, port } }],
    defaults: tls && { socket: { tls: true, ...tls } },
  });
  await client.connect();
  return {
    client,
    script: (key) => client.eval(INCREMENT, { keys: [key] }),
    multi: async (key) => (await client.multi().incr(key).get(key).exec())[0],
    nodes: () => client.masters.map((node) => node.port),
  };
}

async function main() {
  const { client, script, multi, nodes } = await connect();
  const failures = [];
  client.on("error", (error) => failures.push(`event: ${error.message}`));
  const ways = [(key) => client.incr(key), script, (key) => client.incr(key), multi];
  const pending = new Set();
  let sent = 0;

  // Requests go on being sent while others wait, as they do in a server with many users.
  const timer = setInterval(() => {
    for (let burst = 0; burst < 3; burst++) {
      const request = ways[Math.floor(Math.random() * ways.length)](`${library}:${sent++ % COUNTERS}`)
        .catch((error) => failures.push(error.message))
        .finally(() => pending.delete(request));
      pending.add(request);
    }
  }, 5);
  await new Promise((resolve) => {
    process.once("SIGTERM", resolve);
    console.log("running");
  });
  clearInterval(timer);
  await Promise.all(pending);

  const counters = Array.from({ length: COUNTERS }, (_, n) => client.get(`${library}:${n}`));
  const counted = (await Promise.all(counters)).reduce((sum, count) => sum + Number(count), 0);
  console.log(JSON.stringify({ sent, counted, failures: failures.slice(0, 10), nodes: [...new Set(nodes())] }));
  process.exit(0);
}

main();
