-- Record that a worker is alive, and forget those that have been silent for `timeout_ms`.
local worker, timeout_ms = unpack(ARGV)

redis.call('HSET', UPTIME, 'ms', uptime_ms(), 'at', now, 'timeout_ms', timeout_ms)
redis.call('ZADD', WORKERS, now / 1000, worker)
redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', (now - timeout_ms) / 1000)
