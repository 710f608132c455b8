-- Return a task (id, fencing token, queue, owner) for each job that is overdue.
local JOBS_PER_SWEEP, MAX_RESEND_MS = 500, 120000
-- No lease can be renewed while the store is down, so a holder gets this long to catch up.
local GRACE_MS = 1000

local function resend(job)
  if job.leased then
    job.fencing_token = job.fencing_token + 1
    write(job, 'fencing_token', job.fencing_token, 'holder', '', 'lease', 'free',
      'crashes', job.crashes + 1)
    count('takeovers')
  end
  -- The last task may only be waiting in a long queue, so each resend waits twice as long.
  local list = 'pso:queue:' .. job.queue
  local waiting = redis.call('LLEN', list) + redis.call('LLEN', list .. ':' .. job.owner)
  local longest = MAX_RESEND_MS + 100 * waiting
  local first = resend_ms(job)
  write(job, 'resends', job.resends + 1)
  redis.call('ZADD', DUE, now + math.min(first * 2 ^ job.resends, math.max(first, longest)), job.id)
  return {job.id, job.fencing_token, job.queue, job.owner}
end

local tasks = {}
for _, id in ipairs(overdue(DUE, JOBS_PER_SWEEP)) do
  local job = read(id, 'crashes', 'resends')
  if not job then
    remove(id)
  elseif job.lease == 'held' then
    write(job, 'lease', 'lapsed')
    redis.call('ZADD', DUE, now + GRACE_MS, id)
  else
    table.insert(tasks, resend(job))
  end
end
return tasks
