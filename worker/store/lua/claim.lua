-- Take the lease on an unfinished job. That needs the job's current fencing token; with an empty
-- token the lease is taken by force. A caller that already holds the lease only reads the job.
local id, holder, fencing_token, lease_ms = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]

local job = read(id, 'started_at')
if not job or job.ended then return nil end

if lease_state(job, holder, job.finish_count) ~= 'held' then
  if fencing_token and (job.fencing_token ~= fencing_token or job.leased) then return nil end
  write(job, 'fencing_token', job.fencing_token + 1, 'holder', holder, 'lease', 'held',
    'resends', 0)
  redis.call('ZADD', DUE, now + lease_ms, id)
  if fencing_token and job.status == 'queued' then
    set_status(job, 'running')
    write(job, 'started_at', job.started_at or now)
  end
end
return claim_reply(id)
