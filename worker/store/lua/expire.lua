-- Apply the retention. Remove the jobs that ended long enough ago, and wake the external jobs that
-- have been idle for `idle_ms`. The arguments after that are pairs of a queue and the time for which
-- its jobs are kept. An empty time never passes. Returns the id and the owner of each removed job.
local idle_ms = tonumber(ARGV[1])
local JOBS_PER_SWEEP = 500
local EXPIRING = 'pso:expiring' -- releases before format 4 list their ended jobs here

local function take(set, highest_score)
  local ids = redis.call('ZRANGEBYSCORE', set, '-inf', highest_score, 'LIMIT', 0, JOBS_PER_SWEEP)
  if #ids > 0 then redis.call('ZREM', set, unpack(ids)) end
  return ids
end

for _, id in ipairs(take(EXPIRING, '+inf')) do
  local job = read(id, 'finished_at')
  if job and job.ended then redis.call('ZADD', ended_key(job.queue), job.finished_at, id) end
end

for _, id in ipairs(idle_ms and take(WAITING, uptime_ms() - idle_ms) or {}) do
  local job = read(id)
  if job and not (job.ended or job.leased) then redis.call('ZADD', DUE, 'LT', now, id) end
end

local removed = {}
for i = 2, #ARGV, 2 do
  local queue, kept_ms = ARGV[i], tonumber(ARGV[i + 1])
  for _, id in ipairs(kept_ms and take(ended_key(queue), now - kept_ms) or {}) do
    local job = read(id, 'finished_at')
    -- An API of an earlier release may have resumed the job without taking it off this list.
    if job and job.ended and now - job.finished_at >= kept_ms then
      remove(id)
      table.insert(removed, {id, job.owner})
    end
  end
end
return removed
