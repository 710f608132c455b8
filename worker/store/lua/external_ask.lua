-- Lease up to `limit` pending points for `ttl_ms`: first those whose leases have expired, then new
-- ones. Returns the job's status, the ids, the points, how many points are out and how many have
-- ever been leased, or nil if there is no such job.
-- If it is sent again after a lost reply it leases other points, and the first leases expire.
local id, limit, ttl_ms, activity_ms = ARGV[1], tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[4])
local keep_alive, hold = ARGV[5] == '1' or nil, ARGV[6] == '1' or nil

local job = read(id, 'active_at', 'pending_outdated')
if not job then return nil end
if job.status ~= 'running' or job.pending_outdated == '1' then return {job.status, {}, '', 0, 0} end

local pending, leases, ids, points = read_pending(id), point_leases_key(id), {}, {}
for _, point_id in ipairs(overdue(leases, limit + math.max(pending.next - pending.stop, 0))) do
  if #ids < limit and tonumber(point_id) < pending.stop then table.insert(ids, tonumber(point_id)) end
end
local leased_again = #ids
while #ids < limit and pending.next < pending.stop do
  -- The point may already be told, if a resume of an earlier release lowered `next`.
  if redis.call('GETBIT', key(id, 'answered'), pending.next) == 0 then
    table.insert(ids, pending.next)
  end
  pending.next = pending.next + 1
end
table.sort(ids)

for i, point_id in ipairs(ids) do
  local attempts = (read_point_lease(id, point_id) or {attempts = 0}).attempts + 1
  local terms = {since = now, ttl_ms = tonumber(ttl_ms), attempts = attempts}
  terms.keep_alive, terms.hold = keep_alive, hold
  redis.call('HSET', point_lease_terms_key(id), point_id, cjson.encode(terms))
  redis.call('ZADD', leases, now + ttl_ms, point_id)
  points[i] = pending_point(id, pending, point_id)
end
if #ids > 0 or uptime_ms() - (job.active_at or 0) >= activity_ms then
  write(job, 'active_at', uptime_ms(), 'pending_next', pending.next)
  redis.call('HINCRBY', key(id), stored_name('leased_again'), leased_again)
end
return {job.status, ids, table.concat(points), redis.call('ZCARD', leases), pending.next}
