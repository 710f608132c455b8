-- Extend the leases of some points by their TTL, but not past `max_ms` from when they were leased.
-- That limit binds a lease with `keep_alive` only if the job's request gave it, and never one with `hold`.
-- Returns 1 for each lease that still holds, and 0 for any other.
local id, max_ms, is_given = ARGV[1], tonumber(ARGV[2]), ARGV[3] == '1'

local leases, renewed, is_active = point_leases_key(id), {}, false
for i = 4, #ARGV do
  local lease, expiry = read_point_lease(id, ARGV[i]), redis.call('ZSCORE', leases, ARGV[i])
  local is_unlimited = lease and (lease.hold or lease.keep_alive and not is_given)
  local limit = lease and (is_unlimited and math.huge or lease.since + max_ms)
  -- A lease that has expired is renewed too, but not one that was released.
  local holds = lease and expiry and tonumber(expiry) > 0 and now < limit
  if holds then
    redis.call('ZADD', leases, math.min(now + lease.ttl_ms, limit), ARGV[i])
    is_active = true
  end
  table.insert(renewed, holds and 1 or 0)
end
if is_active then write({id = id}, 'active_at', uptime_ms()) end
return renewed
