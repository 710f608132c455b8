-- Remove expired jobs, and return a wake-up (id, ticket, queue) for each that is overdue.
-- With `reclaim`, that includes jobs whose lease has run out.
local reclaim = ARGV[1] == '1'
local AT_ONCE, MAX_RESEND_MS = 500, 120000

local function overdue(set)
  return redis.call('ZRANGEBYSCORE', set, '-inf', now, 'LIMIT', 0, AT_ONCE)
end

for _, id in ipairs(overdue(EXPIRING)) do remove(id) end

local wakeups = {}
for _, id in ipairs(overdue(DUE)) do
  local job = read(id, 'queue', 'crashes', 'resends')
  if not job then
    remove(id)
  elseif reclaim or not job.leased then
    if job.leased then
      job.ticket = job.ticket + 1
      write(job, 'ticket', job.ticket, 'holder', '', 'leased', 0, 'crashes', job.crashes + 1)
    end
    -- The last wake-up may only be waiting in a long queue, so each resend waits twice as long.
    write(job, 'resends', job.resends + 1)
    redis.call('ZADD', DUE, now + math.min(RESEND_MS * 2 ^ job.resends, MAX_RESEND_MS), id)
    table.insert(wakeups, {id, job.ticket, job.queue})
  end
end
return wakeups
