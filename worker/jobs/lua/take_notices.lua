-- Return the hashes of some webhooks that are due, and keep others off them for `ms`.
local most, ms = unpack(ARGV)

local notices = {}
for _, name in ipairs(overdue(NOTICES, most)) do
  redis.call('ZADD', NOTICES, now + ms, name)
  table.insert(notices, redis.call('HGETALL', name))
end
return notices
