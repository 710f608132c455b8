-- Record that a worker is alive, and forget those that have been silent for `timeout_ms`.
local worker, timeout_ms = unpack(ARGV)

if redis.call('EXISTS', UPTIME) == 0 then -- any running job of an earlier release may be waiting
  redis.call('ZUNIONSTORE', WAITING, 2, WAITING, 'pso:since:running', 'WEIGHTS', 1, 0)
end
redis.call('HSET', UPTIME, 'ms', uptime_ms(), 'at', now, 'timeout_ms', timeout_ms)
redis.call('ZADD', WORKERS, now / 1000, worker)
redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', (now - timeout_ms) / 1000)
