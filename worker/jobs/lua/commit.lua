-- Store a snapshot under a lease, then take the next step:
--   keep     hold the lease for `ms` more
--   release  give it up; the job is due in `ms`, or at once on a wake-up that the caller sends
--   finish   end the job as `status`, and remove it in `ms`
-- Returns whether the lease was good.
local id, holder, ticket, step, ms, status, checkpoint, trace = unpack(ARGV, 1, 8)
ticket, ms = tonumber(ticket), tonumber(ms)

local job = read(id)
if not job or job.holder ~= holder then return 0 end
if job.ticket == ticket + 1 then return 1 end -- this very commit, sent again
if job.ticket ~= ticket then return 0 end

write(job, 'ticket', ticket + 1, 'crashes', 0, 'leased', step == 'keep' and 1 or 0,
  unpack(ARGV, 9))
if checkpoint ~= '' then redis.call('SET', key(id, 'checkpoint'), checkpoint) end
if trace ~= '' then redis.call('APPEND', key(id, 'trace'), trace) end

if step == 'finish' then
  set_status(job, status)
  write(job, 'finished_at', now, 'expires_at', now + ms)
  redis.call('ZREM', DUE, id)
  redis.call('ZADD', EXPIRING, now + ms, id)
  redis.call('PUBLISH', ENDED, id)
else
  redis.call('ZADD', DUE, now + (ms > 0 and ms or RESEND_MS), id)
end
return 1
