-- Refuse further rows of history, because the holder of the lease is about to end the job. That
-- lasts until the fencing token changes. Returns the counts of the rows that the job has.
local id, holder, finish_count = unpack(ARGV)
local job = read(id, 'history')
if lease_state(job, holder, finish_count) == 'held' then
  write(job, 'history_closed_by', job.fencing_token)
end
return job and job.history
