// Usage: node ioredis.js PORT
import assert from "node:assert/strict";
import { once } from "node:events";
import Redis from "ioredis";

const redis = new Redis(Number(process.argv[2]), "127.0.0.1");
const other = redis.duplicate();

const pipeline = redis.pipeline();
for (let i = 0; i < 1000; i++) pipeline.set(`key:${i}`, i);
assert.ok((await pipeline.exec()).every(([error, reply]) => !error && reply === "OK"));
const scanned = [];
for await (const keys of redis.scanStream({ match: "key:*" })) scanned.push(...keys);
assert.equal(new Set(scanned).size, 1000);

await redis.watch("key:1");
await other.incr("key:1");
assert.equal(await redis.multi().incr("key:1").exec(), null);
assert.deepEqual(await redis.multi().incr("key:1").get("key:2").exec(), [[null, 3], [null, "2"]]);

redis.defineCommand("limit", {
  numberOfKeys: 1,
  lua: "local n = redis.call('incr', KEYS[1]) redis.call('expire', KEYS[1], 60) return n <= 3",
});
const allowed = await Promise.all(Array.from({ length: 5 }, () => redis.limit("visitor")));
assert.deepEqual(allowed, [1, 1, 1, null, null]);

const popped = other.blpop("first", "second", 0);
await redis.rpush("second", "job");
assert.deepEqual(await popped, ["second", "job"]);

await other.psubscribe("news.*");
const message = once(other, "pmessageBuffer");
await redis.publish("news.binary", Buffer.from([0, 255, 13, 10]));
assert.deepEqual([...(await message)[2]], [0, 255, 13, 10]);

await Promise.all([redis.quit(), other.quit()]);
