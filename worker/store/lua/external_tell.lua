-- Log observations for points that have been leased, even if the lease has expired. The arguments
-- after the first three are, for each, a point id, a row header, an info, a folder, and 1 if the
-- row gets the error. Evaluations are expensive, so even a job that has ended accepts them, for a
-- resume to use.
-- Returns each point's coordinates, or 0 if it is ignored, and the job's fencing token if the
-- caller should send its task.
local id, last_error, max_info_bytes = unpack(ARGV, 1, 3)

local job, pending, accepted, any_accepted = read(id, 'indexed'), read_pending(id), {}, false
-- Return a point that has been handed out and not yet told. A resume may have ended its lease.
local function take_back(point_id)
  if redis.call('ZREM', point_leases_key(id), point_id) == 1 then
    return pending_point(id, pending, point_id)
  end
  return read_point_lease(id, point_id) and redis.call('HGET', points_by_id_key(id), point_id)
end

-- Keep a row's folder or error beside its info. The field `name` counts the bytes of all of them.
local function store_text(point_id, name, text)
  local infos = key(id, 'info')
  if text ~= '' and redis.call('HINCRBY', infos, name, #text) <= max_info_bytes / 4 then
    redis.call('HSET', infos, name .. ':' .. point_id, text)
  end
end

for i = 4, #ARGV, 5 do
  local point_id, header, info, folder, has_failed = unpack(ARGV, i, i + 4)
  local point = take_back(point_id)
  if point then
    any_accepted = true
    log_row(job, point_id, header .. point, #header, info, max_info_bytes)
    store_text(point_id, 'folder', folder)
    if has_failed == '1' then store_text(point_id, 'error', last_error) end
    redis.call('HDEL', point_lease_terms_key(id), point_id)
    redis.call('HDEL', points_by_id_key(id), point_id)
  end
  table.insert(accepted, point or 0)
end
if not any_accepted or job.ended then return {accepted, false} end

write(job, 'active_at', uptime_ms(), 'recovered', last_error == '' and 1 or 0)
if last_error ~= '' then write(job, 'last_error', last_error, 'last_error_at', now) end
-- If a worker holds the job, its commit notices the new observations.
if job.leased then return {accepted, false} end
local is_due = can_advance(id, pending)
redis.call('ZADD', DUE, 'LT', now + (is_due and RESEND_MS or REPORT_MS), id)
return {accepted, is_due and job.fencing_token}
