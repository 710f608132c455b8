-- Extend the leases that are still held, and return the state and the job's edits for each.
-- The arguments after the first are triples of a job id, a holder and a finish count.
local lease_ms = tonumber(ARGV[1])

local states = {}
for i = 2, #ARGV, 3 do
  local id = ARGV[i]
  local job = read(id, 'edits')
  local state = lease_state(job, ARGV[i + 1], ARGV[i + 2])
  -- Every write costs a sync to disk, so a lease that is still fresh is left alone.
  if state == 'held'
    and (job.lease == 'lapsed' or redis.call('ZSCORE', DUE, id) - now < 0.75 * lease_ms) then
    write(job, 'lease', 'held')
    redis.call('ZADD', DUE, now + lease_ms, id)
  end
  table.insert(states, {state, job and tonumber(job.edits) or 0})
end
return states
