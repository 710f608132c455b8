-- Return up to `limit` points that are leased now, each as its id, since when, its number of leases
-- and its coordinates. Once a job has ended, only the points with `hold` count as out.
local id, limit, has_ended = unpack(ARGV)

local pending, rows = read_pending(id), {}
local leased = redis.call('ZRANGEBYSCORE', point_leases_key(id), now, '+inf', 'LIMIT', 0, limit)
for _, point_id in ipairs(leased) do
  local lease = read_point_lease(id, point_id) or {since = now, attempts = 1} -- an older release's
  if lease.hold or has_ended == '0' then
    local point = pending_point(id, pending, point_id)
    table.insert(rows, {tonumber(point_id), lease.since, lease.attempts, point})
  end
end
return rows
