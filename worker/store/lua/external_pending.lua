-- Return up to `limit` points that are leased now, each as its id, since when, its number of leases
-- and its coordinates.
local id, limit = unpack(ARGV)

local pending, rows = read_pending(id), {}
local leased = redis.call('ZRANGEBYSCORE', point_leases_key(id), now, '+inf', 'LIMIT', 0, limit)
for i, point_id in ipairs(leased) do
  local lease = read_point_lease(id, point_id) or {since = now, attempts = 1} -- an older release's
  rows[i] = {tonumber(point_id), lease.since, lease.attempts, pending_point(id, pending, point_id)}
end
return rows
