-- Store a snapshot under a lease, and then take one of these actions:
--   keep     Hold the lease for another `ms`.
--   release  Give up the lease. The job is due in `ms`; if that is 0, the caller sends its task.
--   suspend  Give up the lease and store the pending `points`. The job is due in `ms`, or as soon
--            as its run can advance.
--   finish   End the job with `status`.
-- Returns 1 if the snapshot is stored, and 0 if the lease was lost.
local id, holder, fencing_token, action, ms, status = unpack(ARGV, 1, 6)
local checkpoint, trace, counters = unpack(ARGV, 7, 9)
local points, first, stop, logged, ids = unpack(ARGV, 10, 14)
fencing_token, ms = tonumber(fencing_token), tonumber(ms)

-- A parallel job's points stay until they are told, so only those that are not yet leased are new.
local function store_by_id(first_new)
  local list = cjson.decode(ids)
  local size = #points / #list
  for i, point_id in ipairs(list) do
    if point_id >= first_new then
      redis.call('HSET', points_by_id_key(id), point_id, points:sub((i - 1) * size + 1, i * size))
    end
  end
end

-- The same batch may come again with another end, if a resume has changed the budget.
local function store_pending(job)
  local old = read_pending(id)
  if old.first == tonumber(first) and old.stop == tonumber(stop) then return end
  for point_id = tonumber(stop), old.next - 1 do
    -- This point is no longer handed out, but an evaluator that has it may still tell its value.
    if redis.call('ZREM', point_leases_key(id), point_id) == 1 then
      redis.call('HSET', points_by_id_key(id), point_id, pending_point(id, old, point_id))
    end
  end
  if ids == '' then
    redis.call('SET', pending_points_key(id), points)
  else
    store_by_id(old.next)
    write(job, 'pending_by_id', 1)
  end
  write(job, 'pending_first', first, 'pending_stop', stop,
    'pending_next', math.min(math.max(old.next, first), stop))
end

local job = read(id, 'webhook', 'study', 'active_at')
local reply = check_fence(job, holder, fencing_token)
if reply then return reply end

write(job, 'fencing_token', fencing_token + 1, 'crashes', 0,
  'lease', action == 'keep' and 'held' or 'free', unpack(ARGV, 15))
raise_format(id)
if job.study ~= '' then raise_format(job.study) end -- the study's worker has to read this job
if checkpoint ~= '' then redis.call('SET', key(id, 'checkpoint'), checkpoint) end
if trace ~= '' then redis.call('APPEND', key(id, 'trace'), trace) end
for name, amount in pairs(cjson.decode(counters)) do count(name, amount) end

if action == 'suspend' then
  store_pending(job)
  write(job, 'pending_outdated', 0)
  redis.call('ZADD', WAITING, job.active_at or 0, id)
  publish(id)
  -- Observations may have arrived while the worker held the job.
  if redis.call('LLEN', key(id, 'log')) > tonumber(logged) then
    ms = math.min(ms, can_advance(id, read_pending(id)) and 1 or REPORT_MS)
  end
end

if action ~= 'finish' then
  redis.call('ZADD', DUE, now + (ms > 0 and ms or resend_ms(job)), id)
  return 1
end

local finish_count = job.finish_count + 1
write(job, 'finished_at', now, 'ran_ms', elapsed_ms(id), 'finish_count', finish_count)
set_status(job, status)
redis.call('ZREM', DUE, id)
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
