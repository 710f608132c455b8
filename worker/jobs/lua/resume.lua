-- Queue an ended job again, with new fields, if it has not changed since it was recalled.
-- Returns its hash; or a refusal; or nil if it has changed.
local id, holder, ticket, most_jobs = unpack(ARGV, 1, 4)

local job = read(id)
if job and job.holder == holder then return redis.call('HGETALL', key(id)) end -- sent again
if not job or job.ticket ~= tonumber(ticket) then return nil end
local refused = refusal(job.owner, most_jobs)
if refused then return refused end

write(job, 'ticket', job.ticket + 1, 'holder', holder, 'resends', 0, unpack(ARGV, 5))
redis.call('HDEL', key(id), 'result', 'error', 'front', 'memo', 'finished_at', 'expires_at',
  'webhook_warning', 'complaint')
-- The evaluators of an external job went home when it ended, so their loans are over.
redis.call('ZUNIONSTORE', key(id, 'loans'), 1, key(id, 'loans'), 'WEIGHTS', 0)
write(job, 'asked_ms', elapsed(id))
set_status(job, 'queued')
redis.call('ZREM', EXPIRING, id)
redis.call('ZADD', DUE, now + RESEND_MS, id)
return redis.call('HGETALL', key(id))
