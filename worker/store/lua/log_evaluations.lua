-- Log evaluations, given after the first seven arguments as a point id, a row and its info. The first
-- row for an id wins. Evaluations are expensive, so even a worker that has lost the lease may log
-- them, unless the job has been resumed since: the resume may have replaced the evaluator.
-- Returns the state of the lease, and the header of each row of the log from index `start` on.
local id, holder, finish_count, start, header_bytes, max_info_bytes, errors = unpack(ARGV, 1, 7)
header_bytes, errors = tonumber(header_bytes), cjson.decode(errors)

local job = read(id, 'indexed', 'index_bytes')
if job and not was_resumed(job, finish_count) then
  for i = 8, #ARGV, 3 do
    local point_id = ARGV[i]
    if log_row(job, point_id, ARGV[i + 1], header_bytes, ARGV[i + 2], max_info_bytes) and errors[point_id] then
      store_text(id, point_id, 'error', errors[point_id], max_info_bytes)
    end
  end
end

local rows = redis.call('LRANGE', key(id, 'log'), start, -1)
for i, row in ipairs(rows) do rows[i] = row:sub(1, header_bytes) end
return {lease_state(job, holder, finish_count), rows}
