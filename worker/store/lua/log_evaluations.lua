-- Log evaluations, given after the first six arguments as a point id, a row and its info. The first
-- row for an id wins. Evaluations are expensive, so even a worker that has lost the lease may log
-- them, unless the job has been resumed since: the resume may have replaced the evaluator.
-- Returns the state of the lease, and the header of each row of the log from index `start` on.
local id, holder, finish_count, start, header_bytes, max_info_bytes = unpack(ARGV, 1, 6)
header_bytes = tonumber(header_bytes)

local job = read(id, 'indexed')
if job and not was_resumed(job, finish_count) then
  for i = 7, #ARGV, 3 do
    log_row(job, ARGV[i], ARGV[i + 1], header_bytes, ARGV[i + 2], max_info_bytes)
  end
end

local rows = redis.call('LRANGE', key(id, 'log'), start, -1)
for i, row in ipairs(rows) do rows[i] = row:sub(1, header_bytes) end
return {lease_state(job, holder, finish_count), rows}
