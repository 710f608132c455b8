-- Take the lease on an unfinished job: with its current ticket, or, given none, by force.
-- Whoever holds it already just reads the job again.
local id, holder, ticket, lease_ms = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]

local job = read(id, 'started_at')
if not job or job.ended then return nil end

if standing(job, holder, job.endings) ~= 'held' then
  if ticket and (job.ticket ~= ticket or job.leased) then return nil end
  write(job, 'ticket', job.ticket + 1, 'holder', holder, 'lease', 'held', 'resends', 0)
  redis.call('ZADD', DUE, now + lease_ms, id)
  if ticket and job.status == 'queued' then
    set_status(job, 'running')
    write(job, 'started_at', job.started_at or now)
  end
end
return as_claim(id)
