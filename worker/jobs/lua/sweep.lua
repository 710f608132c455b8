-- Remove expired jobs, and return a wake-up (id, ticket, queue) for each that is overdue.
local AT_ONCE, MAX_RESEND_MS = 500, 120000
-- No lease can be renewed while the store is away, so a holder gets this long to catch up.
local GRACE_MS = 1000

local function wake(job)
  if job.leased then
    job.ticket = job.ticket + 1
    write(job, 'ticket', job.ticket, 'holder', '', 'lease', 'free', 'crashes', job.crashes + 1)
    count('takeovers')
  end
  -- The last wake-up may only be waiting in a long queue, so each resend waits twice as long.
  local longest = MAX_RESEND_MS + 100 * redis.call('LLEN', 'pso:queue:' .. job.queue)
  local first = resend_ms(job)
  write(job, 'resends', job.resends + 1)
  redis.call('ZADD', DUE, now + math.min(first * 2 ^ job.resends, math.max(first, longest)), job.id)
  return {job.id, job.ticket, job.queue}
end

for _, id in ipairs(overdue(EXPIRING, AT_ONCE)) do remove(id) end

local wakeups = {}
for _, id in ipairs(overdue(DUE, AT_ONCE)) do
  local job = read(id, 'queue', 'crashes', 'resends')
  if not job then
    remove(id)
  elseif job.lease == 'held' then
    write(job, 'lease', 'lapsed')
    redis.call('ZADD', DUE, now + GRACE_MS, id)
  else
    table.insert(wakeups, wake(job))
  end
end
return wakeups
