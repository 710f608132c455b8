-- Add a session to an owner's set, in which each is scored by its expiry.
local sessions, session, ttl_ms, limit = unpack(ARGV)

redis.call('ZREMRANGEBYSCORE', sessions, '-inf', now)
if redis.call('ZCARD', sessions) >= tonumber(limit) then
  redis.call('ZREM', sessions, redis.call('ZRANGEBYSCORE', sessions, '-inf', '+inf', 'LIMIT', 0, 1)[1])
end
redis.call('ZADD', sessions, now + ttl_ms, session)
redis.call('PEXPIRE', sessions, ttl_ms)
