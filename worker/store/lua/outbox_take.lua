-- Return the hashes of up to `limit` webhooks that are due, and hide them from others for `ttl_ms`.
local limit, ttl_ms = unpack(ARGV)

local hashes = {}
for _, entry in ipairs(overdue(OUTBOX, limit)) do
  redis.call('ZADD', OUTBOX, now + ttl_ms, entry)
  table.insert(hashes, redis.call('HGETALL', entry))
end
return hashes
