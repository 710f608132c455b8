-- Store a snapshot under a lease, and then take one of these actions:
--   keep     Hold the lease for another `ms`.
--   release  Give up the lease. The job is due in `ms`; if that is 0, the caller sends its task.
--   suspend  Give up the lease and store the pending `points`. The job is due in `ms`, or as soon
--            as its run can advance.
--   finish   End the job with `status`.
-- `edits_seen` counts the job's edits that the snapshot takes into account. After further ones, a
-- job may not succeed, and is due at once whatever else it does.
-- Returns 1 if the snapshot is stored, 2 if the caller should also send the job's task, 0 if the
-- lease was lost, and -1 if the job may not succeed.
local id, holder, fencing_token, action, ms, status, edits_seen = unpack(ARGV, 1, 7)
local checkpoint, trace, replaces_trace, counters = unpack(ARGV, 8, 11)
local points, first, stop, logged, ids = unpack(ARGV, 12, 16)
fencing_token, ms, first, stop = tonumber(fencing_token), tonumber(ms), tonumber(first), tonumber(stop)

-- Points stay until they are told, so only those that are not yet leased are new.
local function store_by_id(first_new)
  local list = cjson.decode(ids)
  local size = #points / #list
  for i, point_id in ipairs(list) do
    if point_id >= first_new then
      redis.call('HSET', points_by_id_key(id), point_id, points:sub((i - 1) * size + 1, i * size))
    end
  end
end

-- The same points may come again with another end, if the budget or `parallel` has changed.
local function store_pending(job)
  local old = read_pending(id)
  if old.first == first and old.stop == stop and job.pending_outdated ~= '1' then return end
  for point_id = stop, old.by_id and -1 or old.next - 1 do
    -- This point is no longer handed out, but an evaluator that has it may still tell its value.
    if redis.call('ZSCORE', point_leases_key(id), point_id) then
      redis.call('HSET', points_by_id_key(id), point_id, pending_point(id, old, point_id))
    end
  end
  if ids == '' then
    redis.call('SET', pending_points_key(id), points)
    redis.call('HDEL', key(id), 'pending_by_id')
  else
    store_by_id(old.by_id and old.next or 0)
    write(job, 'pending_by_id', 1)
  end
  write(job, 'pending_first', first, 'pending_stop', stop, 'pending_next', math.max(old.next, first))
end

local job = read(id, 'webhook', 'study', 'active_at', 'edits', 'pending_outdated')
local reply = check_fence(job, holder, fencing_token)
if reply then return reply end
local is_edited = (job.edits or '0') ~= edits_seen
if is_edited and status == 'succeeded' then return -1 end

write(job, 'fencing_token', fencing_token + 1, 'crashes', 0, 'edits_seen', edits_seen,
  'lease', action == 'keep' and 'held' or 'free', unpack(ARGV, 17))
raise_format(id)
if job.study ~= '' then raise_format(job.study) end -- the study's worker has to read this job
if checkpoint ~= '' then redis.call('SET', key(id, 'checkpoint'), checkpoint) end
store_trace(id, trace, replaces_trace)
for name, amount in pairs(cjson.decode(counters)) do count(name, amount) end

local is_due = is_edited and action ~= 'keep'
if action == 'suspend' then
  store_pending(job)
  if not is_edited then write(job, 'pending_outdated', 0) end
  redis.call('ZADD', WAITING, job.active_at or 0, id)
  publish(id)
  -- Observations may have arrived while the worker held the job.
  if redis.call('LLEN', key(id, 'log')) > tonumber(logged) then
    is_due, ms = is_due or can_advance(id, read_pending(id)), math.min(ms, REPORT_MS)
  end
end

if action ~= 'finish' then
  redis.call('ZADD', DUE, now + (ms > 0 and not is_due and ms or resend_ms(job)), id)
  return is_due and 2 or 1
end

local finish_count = job.finish_count + 1
write(job, 'finished_at', now, 'ran_ms', elapsed_ms(id), 'finish_count', finish_count)
set_status(job, status)
if is_due then redis.call('ZADD', DUE, now, id) else redis.call('ZREM', DUE, id) end
redis.call('ZREM', WAITING, id)
publish(id)
if job.collection == 'runs' then -- a run has no expiry of its own: it is removed with its study
  redis.call('SREM', LOW_PRIORITY, id)
  redis.call('HINCRBY', key(job.study), 'ended_runs', 1)
else
  redis.call('ZADD', ended_key(job.queue), now, id)
end

-- The outbox gets a copy of the job, which may be resumed before its webhook is delivered.
if job.webhook ~= 'null' then
  local entry = outbox_key(id, finish_count)
  redis.call('COPY', key(id), entry)
  redis.call('HDEL', entry, 'front', 'callback')
  redis.call('ZADD', OUTBOX, now, entry)
end
return 1
