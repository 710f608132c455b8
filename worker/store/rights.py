"""The commands that the store's user must be allowed to run.

Each is written as a valid call, whose key or channel shows the other rights that it needs. Redis
is only asked whether it would allow the call.
"""

SCRIPT_CALLS = [
    call.replace("KEY", "pso:due").split()
    for call in (
        *("APPEND KEY 0", "COPY KEY KEY", "DEL KEY", "EXISTS KEY", "GET KEY", "GETBIT KEY 0"),
        *("GETRANGE KEY 0 0", "INCR KEY", "SET KEY 0", "SETBIT KEY 0 0", "STRLEN KEY", "TIME"),
        *("HDEL KEY 0", "HGET KEY 0", "HGETALL KEY", "HINCRBY KEY 0 0", "HINCRBYFLOAT KEY 0 0"),
        *("HMGET KEY 0", "HSET KEY 0 0", "HSETNX KEY 0 0", "LLEN KEY", "LRANGE KEY 0 0"),
        *("LSET KEY 0 0", "PERSIST KEY", "PEXPIRE KEY 0"),
        *("RPUSH KEY 0", "SADD KEY 0", "SCARD KEY", "SISMEMBER KEY 0", "SMEMBERS KEY"),
        *("SREM KEY 0", "UNLINK KEY", "ZADD KEY 0 0", "ZCARD KEY", "ZRANGEBYSCORE KEY 0 0"),
        *("ZREM KEY 0", "ZREMRANGEBYSCORE KEY 0 0", "ZSCORE KEY 0", "ZUNIONSTORE KEY 1 KEY"),
    )
]


def needed_calls(database: int) -> list[list[str]]:
    """Return the scripts' calls, those made outside of scripts, and Celery's."""
    others = (
        *("SCRIPT LOAD 0", "EVALSHA 0 0", "PUBLISH pso:news 0", "SUBSCRIBE pso:news"),
        *("ZMSCORE pso:due 0", "ZRANGE pso:due 0 0", "ZREVRANGEBYSCORE pso:due 0 0"),
        *("BRPOP pso:due 0", "LPUSH pso:due 0", "MULTI", "EXEC", "PING"),
        *("SADD _kombu.binding.pso 0", "LLEN worker.celery.pidbox"),
        f"PSUBSCRIBE /{database}.celery.pidbox",
    )
    return SCRIPT_CALLS + [call.split() for call in others]


def describe(denied: list[list[str]]) -> str:
    """Name each call by its command, and by its key or channel unless that is only an example."""
    names = [" ".join(call[:1] if "pso:due" in call else call[:2]) for call in denied]
    if sum("pso:due" in call for call in denied) > len(SCRIPT_CALLS):
        names = ["the keys pso:*", *(name for name in names if " " in name)]
    return ", ".join(names)
