-- Log readings (point id, row's head, point id, …) for points that are on loan, or were. They are
-- paid for, so even a job that has ended takes them, for a resume to use.
-- Returns 1 or 0 for each, and the job's ticket if the caller should wake it.
local id, complaint = ARGV[1], ARGV[2]

local job, offer, taken, any = read(id, 'indexed'), read_offer(id), {}, false
for i = 3, #ARGV, 2 do
  local took = redis.call('ZREM', key(id, 'loans'), ARGV[i])
  if took == 1 then
    log(job, ARGV[i], ARGV[i + 1] .. offered_point(id, offer, ARGV[i]), #ARGV[i + 1])
    any = true
  end
  table.insert(taken, took)
end
if not any or job.ended then return {taken, false} end

write(job, 'asked_ms', elapsed(id))
if complaint ~= '' then write(job, 'complaint', complaint) end
-- A worker that holds the job sees the new readings as it lets go.
if job.leased then return {taken, false} end
local complete = is_complete(id, offer)
redis.call('ZADD', DUE, 'LT', now + (complete and RESEND_MS or REPORT_MS), id)
return {taken, complete and job.ticket}
