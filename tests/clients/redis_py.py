"""Usage: redis_py.py PORT. A lock, an optimistic transaction and RQ, as their users write them."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import redis
import rq

server = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]))


def add_under_lock(_):
    with server.lock("lock", timeout=60, sleep=0.001):
        server.set("locked", int(server.get("locked") or 0) + 1)


def add_optimistically(_):
    def attempt(pipeline):
        value = int(pipeline.get("watched") or 0)
        pipeline.multi()
        pipeline.set("watched", value + 1)

    server.transaction(attempt, "watched")


with ThreadPoolExecutor(8) as pool:
    list(pool.map(add_under_lock, range(200)))
    list(pool.map(add_optimistically, range(200)))
assert server.mget("locked", "watched") == [b"200", b"200"]

queue = rq.Queue(connection=server)
jobs = [queue.enqueue(math.factorial, number) for number in range(20)]
last = queue.enqueue(math.sqrt, 49, depends_on=jobs[-1])
failing = queue.enqueue(math.sqrt, -1)
rq.Worker([queue], connection=server).work(burst=True, logging_level="CRITICAL")

assert [job.result for job in jobs] == [math.factorial(number) for number in range(20)]
assert last.result == 7
assert queue.failed_job_registry.get_job_ids() == [failing.id]
