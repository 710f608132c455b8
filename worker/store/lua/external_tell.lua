-- Log observations for points that have been leased, even if the lease has expired. The arguments
-- after the first three are, for each, a point id, a row header, an info, a folder, 1 if the row
-- gets the error, and the point as it was made, if that is given. Evaluations are expensive, so
-- even a job that has ended accepts them, for a resume to use.
-- Returns each point's coordinates, or 0 if it is ignored, and the job's fencing token if the
-- caller should send its task.
local id, last_error, max_info_bytes = unpack(ARGV, 1, 3)

local job, pending = read(id, 'indexed', 'index_bytes'), read_pending(id)
local accepted, any_accepted, any_moved = {}, false, false
for i = 4, #ARGV, 6 do
  local point_id, header, info, folder, has_failed, made = unpack(ARGV, i, i + 5)
  local point, lease = take_back(id, pending, point_id)
  if point then
    any_accepted, any_moved = true, any_moved or (made ~= '' and made ~= point)
    local seconds = lease and math.max(now - lease.since, 0) / 1000 or -1
    local row = header .. (made ~= '' and made or point) .. struct.pack('<fB', seconds, 0)
    log_row(job, point_id, row, #header, info, max_info_bytes)
    store_text(id, point_id, 'folder', folder, max_info_bytes)
    if has_failed == '1' then store_text(id, point_id, 'error', last_error, max_info_bytes) end
  end
  table.insert(accepted, point or 0)
end
if any_accepted then raise_format(id) end
if any_moved then note_correction(job) end
if not any_accepted or job.ended then return {accepted, false} end

write(job, 'active_at', uptime_ms(), 'recovered', last_error == '' and 1 or 0)
if last_error ~= '' then write(job, 'last_error', last_error, 'last_error_at', now) end
if any_moved then return {accepted, note_edit(job)} end
-- If a worker holds the job, its commit notices the new observations.
if job.leased then return {accepted, false} end
local is_due = can_advance(id, pending)
redis.call('ZADD', DUE, 'LT', now + (is_due and RESEND_MS or REPORT_MS), id)
return {accepted, is_due and job.fencing_token}
