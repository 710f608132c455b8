-- Queue an ended job again with new fields, unless it has changed since `read_claim` returned it.
-- Returns the job's hash, the reason for a rejection, or nil if the job has changed.
local id, holder, fencing_token, updates, max_jobs = unpack(ARGV, 1, 5)

local job = read(id, 'updates')
if job and job.holder == holder then return redis.call('HGETALL', key(id)) end -- a repeated call
if not job or job.fencing_token ~= tonumber(fencing_token) or (job.updates or '0') ~= updates then
  return nil
end
local reason = rejection(job.owner, max_jobs)
if reason then return reason end

write(job, 'fencing_token', job.fencing_token + 1, 'holder', holder, 'resends', 0,
  'updates', updates + 1, unpack(ARGV, 6))
redis.call('HDEL', key(id), 'result', 'error', 'front', 'finished_at', 'webhook_warning',
  stored_name('driver_state'), stored_name('last_error'))
redis.call('DEL', key(id, 'calls'))
-- Most evaluators of an external job stopped when it ended, so its point leases expire now. One that
-- asked with `keep_alive` may still be running, and its lease expires by itself if it is not.
-- A point with `hold` stays out as well.
local leases, kept = point_leases_key(id), {}
for _, point_id in ipairs(redis.call('ZRANGEBYSCORE', leases, now, '+inf')) do
  local lease = read_point_lease(id, point_id)
  if lease and (lease.keep_alive or lease.hold) then
    kept[point_id] = redis.call('ZSCORE', leases, point_id)
  end
end
redis.call('ZUNIONSTORE', leases, 1, leases, 'WEIGHTS', 0)
for point_id, expiry in pairs(kept) do redis.call('ZADD', leases, expiry, point_id) end
-- The resume may have changed which points are wanted, so none is leased until a worker has said.
write(job, 'pending_outdated', 1, 'active_at', uptime_ms())
set_status(job, 'queued')
redis.call('ZREM', ended_key(job.queue), id)
redis.call('ZADD', DUE, now + RESEND_MS, id)
return redis.call('HGETALL', key(id))
