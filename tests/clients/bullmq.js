// Usage: node bullmq.js PORT [crash]
// Runs 20,000 jobs on four workers. With `crash`, the caller kills and restarts the server midway.
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { FlowProducer, Queue, Worker } from "bullmq";

const JOBS = 20000;
const BULK = 250;
const CHILDREN = 10;
const crashes = process.argv[3] === "crash";
const connection = { host: "127.0.0.1", port: Number(process.argv[2]) };

// A reply that a crash swallows leaves its job locked. By default it would wait there for a minute.
const recovery = crashes ? { lockDuration: 2000, stalledInterval: 1000, maxStalledCount: 100 } : {};

function tolerate(error) {
  if (!crashes) throw error;
}

async function work(job) {
  if (job.name === "parent") {
    return Object.values(await job.getChildrenValues()).reduce((sum, value) => sum + value, 0);
  }
  if (job.data.failsOnce && job.attemptsMade === 0) throw new Error("the first attempt fails");
  return job.data.number;
}

function describe(number) {
  return {
    name: "job",
    data: { number, failsOnce: number % 97 === 0 },
    opts: { jobId: `job-${number}`, attempts: 5, delay: number % 50 === 0 ? 100 : 0 },
  };
}

// Jobs have their own ids, so adding them again after a lost reply adds nothing twice.
async function insist(action) {
  for (;;) {
    try {
      return await action();
    } catch (error) {
      tolerate(error);
      await pause(50);
    }
  }
}

const queue = new Queue("work", { connection }).on("error", tolerate);
const flows = new FlowProducer({ connection }).on("error", tolerate);
const completions = new Map();
const workers = Array.from({ length: 4 }, () =>
  new Worker("work", work, { connection, ...recovery })
    .on("error", tolerate)
    .on("completed", (job) => completions.set(job.id, (completions.get(job.id) ?? 0) + 1)),
);

const numbers = (count, first) => Array.from({ length: count }, (_, i) => first + i);
await flows.add({
  name: "parent",
  queueName: "work",
  opts: { jobId: "parent" },
  children: numbers(CHILDREN, 1).map((number) => ({ name: "child", queueName: "work", data: { number } })),
});
for (let first = 0; first < JOBS; first += BULK) {
  await insist(() => queue.addBulk(numbers(BULK, first).map(describe)));
  while ((await insist(() => queue.getWaitingCount())) > 4 * BULK) await pause(10);
}

const total = JOBS + CHILDREN + 1;
while ((await insist(() => queue.getCompletedCount())) < total) await pause(20);
await Promise.all(workers.map((worker) => worker.close()));

const counts = await queue.getJobCounts();
assert.deepEqual(Object.entries(counts).filter(([, count]) => count > 0), [["completed", total]]);
assert.equal((await queue.getJob("parent")).returnvalue, (CHILDREN * (CHILDREN + 1)) / 2);
assert.ok((await queue.getJob("job-97")).attemptsMade >= 2);
if (!crashes) {
  assert.equal(completions.size, total);
  assert.ok([...completions.values()].every((count) => count === 1));
}
await Promise.all([queue.close(), flows.close()]);
