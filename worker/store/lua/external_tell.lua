-- Log observations for points that have been leased, even if the lease has expired. The arguments
-- after the first two are pairs of a point id and a row header. Evaluations are expensive, so even
-- a job that has ended accepts them, for a resume to use.
-- Returns 1 or 0 for each point, and the job's fencing token if the caller should send its task.
local id, last_error = ARGV[1], ARGV[2]

local job, pending, accepted, any_accepted = read(id, 'indexed'), read_pending(id), {}, false
for i = 3, #ARGV, 2 do
  local point_id, header = ARGV[i], ARGV[i + 1]
  local was_leased = redis.call('ZREM', point_leases_key(id), point_id)
  if was_leased == 1 then
    log_row(job, point_id, header .. pending_point(id, pending, point_id), #header)
    if pending.by_id then redis.call('HDEL', points_by_id_key(id), point_id) end
    any_accepted = true
  end
  table.insert(accepted, was_leased)
end
if not any_accepted or job.ended then return {accepted, false} end

write(job, 'asked_ms', elapsed_ms(id))
if last_error ~= '' then write(job, 'last_error', last_error) end
-- If a worker holds the job, its commit notices the new observations.
if job.leased then return {accepted, false} end
local is_due = can_advance(id, pending)
redis.call('ZADD', DUE, 'LT', now + (is_due and RESEND_MS or REPORT_MS), id)
return {accepted, is_due and job.fencing_token}
