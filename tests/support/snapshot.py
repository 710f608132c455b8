"""Dumps and loads the contents of a Redis as JSON, which any later server version can read."""

from base64 import b64decode, b64encode


def dump(redis):
    return {key.decode(): _read(redis, key) for key in sorted(redis.keys())}


def load(redis, snapshot):
    for key, entry in snapshot.items():
        match entry:
            case {"hash": fields}:
                redis.hset(key, mapping=fields)
            case {"binary hash": fields}:
                redis.hset(key, mapping={name: b64decode(v) for name, v in fields.items()})
            case {"zset": scores}:
                redis.zadd(key, scores)
            case {"set": members}:
                redis.sadd(key, *members)
            case {"list": items}:
                redis.rpush(key, *map(b64decode, items))
            case _:
                redis.set(key, b64decode(entry["string"]))


def _read(redis, key):
    match redis.type(key):
        case b"hash" if key.endswith((b":index", b":curves", b":points")):
            fields = redis.hgetall(key).items()
            return {"binary hash": {name.decode(): b64encode(v).decode() for name, v in fields}}
        case b"hash":
            return {"hash": {name.decode(): v.decode() for name, v in redis.hgetall(key).items()}}
        case b"zset":
            scores = redis.zrange(key, 0, -1, withscores=True)
            return {"zset": {name.decode(): score for name, score in scores}}
        case b"set":
            return {"set": sorted(member.decode() for member in redis.smembers(key))}
        case b"list":
            return {"list": [b64encode(item).decode() for item in redis.lrange(key, 0, -1)]}
        case _:
            return {"string": b64encode(redis.get(key)).decode()}
