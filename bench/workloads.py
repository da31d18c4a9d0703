"""The workloads of a default run, by name."""

from footprint import Footprint, Snapshot
from rig import FILL, GET, SET, Load
from rounds import Workload
from traffic import RedisBenchmark, Traffic

TWO_CALLS = "\"redis.call('incr', KEYS[1]) return redis.call('get', 'key:' .. ARGV[1])\""


def traffic(*commands: str, depth: int, connections: int = 50, keys: int = 1_000_000,
            fsync: str = "") -> Traffic:
    aof = ("--appendonly", "yes", "--appendfsync", fsync, "--auto-aof-rewrite-percentage", "0")
    return Traffic(Load(commands, depth, connections, keys), aof if fsync else ())


WORKLOADS: dict[str, Workload] = {
    "get-p16": traffic(GET, depth=16),
    "set-p16": traffic(SET, depth=16),
    "get-p64": traffic(GET, depth=64),
    "get-p1": traffic(GET, depth=1),
    "set-p1": traffic(SET, depth=1),
    "one-client": traffic(GET, depth=1, connections=1),
    "setex-p16": traffic(f"{SET} EX 3600", depth=16),
    "incr-p16": traffic("INCR n:{random}", depth=16, keys=100_000),
    "set-16k": traffic("SET big:{random} {16384}", "GET big:{same}", depth=1, keys=10_000),
    "mget-10": traffic("MGET" + " key:{random}" * 10, depth=4),
    "mset-10": traffic("MSET" + " key:{random} {32}" * 10, depth=4),
    "hash": traffic("HSET h:{random} name {16} mail {24}", "HGETALL h:{same}",
                    depth=8, keys=100_000),
    "list": traffic("LPUSH l:{random} {32}", "RPOP l:{random}", depth=8, keys=1000),
    "zset": traffic("ZADD board {random} m:{random}", "ZRANK board m:{random}",
                    depth=8, keys=200_000),
    "multi": traffic("MULTI", "INCR n:{random}", SET, "EXEC", depth=4),
    "lmove": traffic("LPUSH l:{random} {32}", "LMOVE l:{same} l:{random} RIGHT LEFT",
                     "LPOP l:{same}", depth=4, keys=1000),
    "eval": traffic(f"EVAL {TWO_CALLS} 1 n:{{random}} {{random}}", depth=4),

    "aof-everysec": traffic(SET, depth=16, fsync="everysec"),
    "aof-p1": traffic(SET, depth=1, fsync="everysec"),
    "aof-lone": traffic(SET, depth=1, connections=1, fsync="everysec"),
    "aof-always": traffic(SET, depth=16, fsync="always"),

    "plain-get": RedisBenchmark("get", depth=1, requests=100_000),
    "plain-set": RedisBenchmark("set", depth=1, requests=100_000),
    "plain-get-p16": RedisBenchmark("get", depth=16, requests=800_000),
    "plain-set-p16": RedisBenchmark("set", depth=16, requests=800_000),

    "mem-string": Footprint(FILL, 3_000_000),
    "mem-ttl": Footprint(f"{FILL} EX 3600", 3_000_000),
    "mem-hash": Footprint("HSET h:{serial} name {16} mail {24} age 42", 1_000_000),
    "mem-set": Footprint("SADD members m:{serial}", 3_000_000),
    "mem-zset": Footprint("ZADD board {serial} m:{same}", 3_000_000),

    "snapshot": Snapshot(3_000_000, value_bytes=256, writers=10),
}

# These run only when they are named.
EXTRA_WORKLOADS: dict[str, Workload] = {
    "mset-p16": traffic("MSET" + " key:{random} {32}" * 10, depth=16),
}
