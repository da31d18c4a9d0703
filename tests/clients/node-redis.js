// Usage: node node-redis.js PORT
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { BasicClientSideCache, createClient } from "redis";

const socket = { host: "127.0.0.1", port: Number(process.argv[2]) };
const cache = new BasicClientSideCache();
const reader = await createClient({ socket, RESP: 3, clientSideCache: cache }).connect();
const writer = await createClient({ socket, RESP: 3 }).connect();

await writer.hSet("user", { name: "ann", age: "42" });
assert.deepEqual({ ...(await reader.hGetAll("user")) }, { name: "ann", age: "42" });
await writer.zAdd("board", { value: "ann", score: 1.5 });
assert.equal(await reader.zScore("board", "ann"), 1.5);

await writer.set("count", "0");
await reader.get("count");
const hits = cache.stats().hitCount;
assert.equal(await reader.get("count"), "0");
assert.equal(cache.stats().hitCount, hits + 1);

// An invalidation that overtook its reply would leave an old value in the cache for ever.
for (let round = 1; round <= 500; round++) {
  await Promise.all([reader.get("count"), writer.incr("count"), reader.get("count")]);
  await reader.ping();
  while ((await reader.get("count")) !== String(round)) await pause(1);
}

await writer.flushAll();
while ((await reader.get("count")) !== null) await pause(1);

await Promise.all([reader.close(), writer.close()]);
