-- Store a snapshot under a lease, then take the next step:
--   keep     hold the lease for `ms` more
--   release  give it up; the job is due in `ms`, or at once on a wake-up that the caller sends
--   finish   end the job as `status`, and remove it in `ms`
-- Returns whether the lease was good.
local id, holder, ticket, step, ms, status, checkpoint, trace, counts = unpack(ARGV, 1, 9)
ticket, ms = tonumber(ticket), tonumber(ms)

local job = read(id, 'webhook')
if not job or job.holder ~= holder then return 0 end
if job.ticket == ticket + 1 then return 1 end -- this very commit, sent again
if job.ticket ~= ticket then return 0 end

write(job, 'ticket', ticket + 1, 'crashes', 0, 'lease', step == 'keep' and 'held' or 'free',
  unpack(ARGV, 10))
if checkpoint ~= '' then redis.call('SET', key(id, 'checkpoint'), checkpoint) end
if trace ~= '' then redis.call('APPEND', key(id, 'trace'), trace) end
for name, amount in pairs(cjson.decode(counts)) do count(name, amount) end

if step ~= 'finish' then
  redis.call('ZADD', DUE, now + (ms > 0 and ms or RESEND_MS), id)
  return 1
end

local ending = job.endings + 1
write(job, 'finished_at', now, 'expires_at', now + ms, 'ran_ms', elapsed(id), 'endings', ending)
set_status(job, status)
redis.call('ZREM', DUE, id)
redis.call('ZADD', EXPIRING, now + ms, id)
redis.call('PUBLISH', ENDED, id)

-- A copy, since the job may be resumed before its webhook is delivered.
if job.webhook ~= 'null' then
  local notice = key(id, 'notice:' .. ending)
  redis.call('COPY', key(id), notice)
  redis.call('HDEL', notice, 'front', 'callback')
  redis.call('ZADD', NOTICES, now, notice)
end
return 1
