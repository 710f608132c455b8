-- Note that a worker is alive, and forget those that have been silent for `ms`.
local roster, worker, ms = unpack(ARGV)

redis.call('ZADD', roster, now / 1000, worker)
redis.call('ZREMRANGEBYSCORE', roster, '-inf', (now - ms) / 1000)
