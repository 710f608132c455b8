-- The functions that all scripts share.
-- connection.py prepends FORMAT, STORED_NAMES, a check of the user's rights and this file to each script.
--
-- Redis does not roll a script back, so each script makes all its checks before it writes.
-- A client may send a script again after a lost reply, so each script is safe to repeat.

-- Workers of two releases share one store during an upgrade, so no key may ever be renamed.
local DUE = 'pso:due'              -- unfinished jobs, scored by when the sweeper should step in
local WAITING = 'pso:waiting'      -- external jobs, scored by the uptime at their last activity
local UPTIME = 'pso:uptime'        -- how long workers had been running at the last heartbeat
local OUTBOX = 'pso:notices'       -- the keys of undelivered webhooks, scored by the next attempt
local LOW_PRIORITY = 'pso:patient' -- unfinished jobs whose tasks wait behind all others
local COUNTERS = 'pso:counts'      -- the totals that /metrics reports
local WORKERS = 'pso:workers'      -- the workers, scored by their last heartbeat in seconds
local DISK_FULL = 'pso:disk_full'  -- it exists while `up` finds its disk too full for new jobs
local EVENTS = 'pso:news'          -- a channel of the ids of jobs that end or have points to lease

local function key(id, part)
  return 'pso:job:' .. id .. (part and ':' .. part or '')
end

local function pending_points_key(id) return key(id, 'offer') end
local function points_by_id_key(id) return key(id, 'points') end
local function point_leases_key(id) return key(id, 'loans') end
local function point_lease_terms_key(id) return key(id, 'terms') end
local function defaults_key(id) return key(id, 'cells') end
local function outbox_key(id, finish_count) return key(id, 'notice:' .. finish_count) end

-- The jobs and studies of a queue that have ended, scored by when they did.
local function ended_key(queue) return 'pso:ended:' .. queue end

-- A collection is an owner's jobs, studies, or runs of studies.
local function index_key(job, name)
  return 'pso:owner:' .. job.owner .. ':' .. job.collection .. ':' .. name
end

local RESEND_MS = 2000 -- how long a task has to arrive before it counts as lost
local REPORT_MS = 1000 -- how soon an observation that is told shows in the job's progress

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function overdue(set, limit)
  return redis.call('ZRANGEBYSCORE', set, '-inf', now, 'LIMIT', 0, limit)
end

-- Return the total time for which the service has been running. It stands still without workers.
local function uptime_ms()
  local total, at, timeout_ms = unpack(redis.call('HMGET', UPTIME, 'ms', 'at', 'timeout_ms'))
  if not total then return 0 end
  local is_running = now - at <= tonumber(timeout_ms) and redis.call('EXISTS', WORKERS) == 1
  return total + (is_running and math.max(now - at, 0) or 0)
end

local function count(name, amount)
  redis.call('HINCRBYFLOAT', COUNTERS, name, amount or 1)
end

-- Waiters also poll, so a user who may not publish must not abort a transition here.
local function publish(id)
  redis.pcall('PUBLISH', EVENTS, id)
end

---- A job's hash

local function stored_name(name)
  return STORED_NAMES[name] or name
end

local function read_fields(id, ...)
  local names = {...}
  for i = 1, #names do names[i] = stored_name(names[i]) end
  return redis.call('HMGET', key(id), unpack(names))
end

local function is_unfinished(status)
  return status == 'queued' or status == 'running'
end

-- Return the named fields of a job, and those that most scripts need, or nil if there is no job.
-- Its `lease` is 'free', 'held' or 'lapsed'. A lapsed lease has expired but is not yet revoked.
local function read(id, ...)
  local names = {
    'status', 'owner', 'collection', 'queue', 'number', 'fencing_token', 'holder', 'lease',
    'finish_count', ...
  }
  local values = read_fields(id, unpack(names))
  if not values[1] then return nil end
  local job = {id = id}
  for i, name in ipairs(names) do job[name] = values[i] end
  job.fencing_token, job.finish_count = tonumber(job.fencing_token), tonumber(job.finish_count)
  job.leased = job.lease ~= 'free'
  job.ended = not is_unfinished(job.status)
  return job
end

-- Set fields of a job, given as name, value, name, value, and so on.
local function write(job, ...)
  local fields = {...}
  for i = 1, #fields, 2 do fields[i] = stored_name(fields[i]) end
  redis.call('HSET', key(job.id), unpack(fields))
end

-- Mark a job as stored in this release's format, so that an older release leaves it alone.
local function raise_format(id)
  if tonumber(redis.call('HGET', key(id), 'format')) < FORMAT then
    redis.call('HSET', key(id), 'format', FORMAT)
  end
end

---- The life of a job

local function leave_status(job)
  redis.call('ZREM', index_key(job, 'status:' .. job.status), job.id)
  redis.call('ZREM', 'pso:since:' .. job.status, job.id)
end

local function set_status(job, status)
  leave_status(job)
  redis.call('ZADD', index_key(job, 'status:' .. status), job.number, job.id)
  if is_unfinished(status) then redis.call('ZADD', 'pso:since:' .. status, now, job.id) end
  write(job, 'status', status)
end

-- Return how long the sweeper waits before it sends a job's task again.
-- A resent task has normal priority, so low-priority jobs cannot starve. The more of them there
-- are, the longer each waits, so that together they get one slice in five, spread evenly.
local function resend_ms(job)
  if redis.call('SISMEMBER', LOW_PRIORITY, job.id) == 0 then return RESEND_MS end
  local per_worker = redis.call('SCARD', LOW_PRIORITY) / math.max(redis.call('ZCARD', WORKERS), 1)
  local jitter = 0.5 + tonumber(redis.sha1hex(job.id .. now):sub(1, 2), 16) / 256
  return math.floor(5000 * math.max(per_worker, 2) * jitter)
end

-- Return why the store takes no new work, or false. The last fifth of its memory is reserved for
-- the jobs that are already in it.
local function lack_of_room()
  if redis.call('EXISTS', DISK_FULL) == 1 then return 'disk_full' end
  local memory = redis.pcall('INFO', 'memory') -- a hosted store may not allow this command
  if type(memory) ~= 'string' then return false end
  local limit = tonumber(memory:match('\nmaxmemory:(%d+)') or 0)
  return limit > 0 and memory:match('\nused_memory:(%d+)') / limit >= 0.8 and 'store_full'
end

-- Return why an owner may not queue another job, or false if it may.
local function rejection(owner, max_jobs)
  local reason = lack_of_room()
  if reason then return reason end
  local jobs = 0
  for _, collection in ipairs({'jobs', 'studies'}) do
    local scope = {owner = owner, collection = collection}
    jobs = jobs + redis.call('ZCARD', index_key(scope, 'status:queued'))
      + redis.call('ZCARD', index_key(scope, 'status:running'))
  end
  return jobs >= tonumber(max_jobs) and 'too_many_jobs'
end

-- Store a queued job. Further arguments are more fields, as for `write`.
local function create(job, ...)
  job.status = 'queued'
  write(job, 'id', job.id, 'owner', job.owner, 'collection', job.collection, 'queue', job.queue,
    'number', job.number, 'indexes', '[]', 'idempotency', '', 'created_at', now, 'fencing_token', 0,
    'lease', 'free', 'crashes', 0, 'resends', 0, 'ran_ms', 0, 'finish_count', 0,
    'active_at', uptime_ms(), ...)
  set_status(job, 'queued')
  redis.call('ZADD', DUE, now + resend_ms(job), job.id)
  count('submitted')
end

-- Return a job's total running time. The time between an end and the next start does not count.
local function elapsed_ms(id)
  local since = redis.call('ZSCORE', 'pso:since:running', id) or now
  return redis.call('HGET', key(id), 'ran_ms') + math.max(now - since, 0)
end

local function remove_from_outbox(entry)
  redis.call('UNLINK', entry)
  redis.call('ZREM', OUTBOX, entry)
end

-- Remove a job with all its keys and index entries, and a study with all its runs.
local function remove(id)
  local job = read(id, 'indexes', 'idempotency')
  if job then
    for _, run in ipairs(redis.call('SMEMBERS', key(id, 'runs'))) do remove(run) end
    redis.call('UNLINK', key(id), key(id, 'checkpoint'), key(id, 'trace'), key(id, 'log'),
      key(id, 'answered'), key(id, 'index'), pending_points_key(id), point_leases_key(id),
      points_by_id_key(id), defaults_key(id), key(id, 'runs'), key(id, 'rows'), key(id, 'curves'),
      point_lease_terms_key(id), key(id, 'history'), key(id, 'info'), key(id, 'calls'),
      key(id, 'discarded'))
    for n = 1, job.finish_count do remove_from_outbox(outbox_key(id, n)) end
    leave_status(job)
    redis.call('ZREM', ended_key(job.queue), id)
    for _, name in ipairs(cjson.decode(job.indexes)) do
      redis.call('ZREM', index_key(job, name), id)
    end
    if job.idempotency ~= '' then redis.call('DEL', index_key(job, job.idempotency)) end
    if redis.call('EXISTS', index_key(job, 'all')) == 0 then
      redis.call('DEL', index_key(job, 'count'))
    end
    publish(id)
  end
  redis.call('ZREM', DUE, id)
  redis.call('ZREM', WAITING, id)
  redis.call('SREM', LOW_PRIORITY, id)
end

local function store_trace(id, rows, replaces_trace)
  if replaces_trace == '1' then
    redis.call('SET', key(id, 'trace'), rows)
  elseif rows ~= '' then
    redis.call('APPEND', key(id, 'trace'), rows)
  end
end

---- Edits: the changes by a job's owner that a worker must act on, even if the job has ended

-- Count an edit, and make the job due. Return its fencing token if the caller should send its task.
-- The holder of a lease learns of the edit when it renews or commits.
local function note_edit(job)
  local edits = redis.call('HINCRBY', key(job.id), 'edits', 1)
  -- The task for an ended job's first new edit also covers those that follow.
  local has_task = job.ended and edits > 1 + (redis.call('HGET', key(job.id), 'edits_seen') or 0)
  if job.leased or has_task then return false end
  write(job, 'resends', 0)
  redis.call('ZADD', DUE, 'LT', now + RESEND_MS, job.id)
  return job.fencing_token
end

-- The search will restart, and may replace the pending points that have not been leased.
local function note_correction(job)
  redis.call('HINCRBY', key(job.id), 'corrections', 1)
  write(job, 'pending_outdated', 1)
end

---- Leases on jobs

local function claim_reply(id)
  local fields, checkpoint = redis.call('HGETALL', key(id)), redis.call('GET', key(id, 'checkpoint'))
  return {elapsed_ms(id), uptime_ms(), fields, checkpoint}
end

-- Return whether the job has been resumed since a lease with this finish count was taken.
local function was_resumed(job, finish_count)
  return job.finish_count > tonumber(finish_count) + (job.ended and 1 or 0)
end

local function lease_state(job, holder, finish_count)
  if not job or job.ended or was_resumed(job, finish_count) then return 'ended' end
  return job.leased and job.holder == holder and 'held' or 'lost'
end

-- Return nil if a commit may go ahead. Otherwise return the script's reply: 1 if this same commit
-- is already stored, and 0 if its lease is lost.
local function check_fence(job, holder, fencing_token)
  if not job or job.holder ~= holder then return 0 end
  if job.fencing_token == fencing_token + 1 then return 1 end
  if job.fencing_token ~= fencing_token then return 0 end
end

---- The evaluation log

-- These keys of a job are written before it is submitted, if it has a history.
local STAGED_PARTS = {'history', 'index', 'info'}

-- rows.py describes a row. A new one arrives with this much of its trailer, and gets its time here.
local TRAILER_START_BYTES, ROW_TIME = 5, struct.pack('<i8', now)

-- Return the fingerprint of a row's point, and the row's header without the series of a fit.
-- A job of an earlier format has no `index_bytes`.
local function index_entry(row, index_bytes, header_bytes, point_bytes)
  local last = point_bytes and header_bytes + point_bytes or #row - TRAILER_START_BYTES
  return redis.sha1hex(row:sub(header_bytes + 1, last)), row:sub(1, index_bytes or header_bytes)
end

-- A deterministic job indexes each row's header by its point, and uses that index as its cache.
-- A row of history, whose id is negative, does not replace another row there.
local function index_row(id, point_id, ...)
  if tonumber(point_id) < 0 then return redis.call('HSETNX', key(id, 'index'), index_entry(...)) end
  redis.call('HSET', key(id, 'index'), index_entry(...))
end

-- Each kind of text beside the infos may take up this much. The field of its name counts the bytes.
local function max_text_bytes(max_info_bytes) return max_info_bytes / 4 end

local function store_text(id, point_id, name, text, max_info_bytes)
  local infos = key(id, 'info')
  if text ~= '' and redis.call('HINCRBY', infos, name, #text) <= max_text_bytes(max_info_bytes) then
    redis.call('HSET', infos, name .. ':' .. point_id, text)
  end
end

-- Keep a point's info, unless it is too large, as '!' says, or the job has too much of it.
local function store_info(id, point_id, info, max_bytes)
  if info == '' then return end
  local infos = key(id, 'info')
  if info ~= '!' and redis.call('HINCRBY', infos, 'bytes', #info) <= tonumber(max_bytes) then
    redis.call('HSET', infos, point_id, info)
  elseif redis.call('EXISTS', key(id)) == 1 then
    write({id = id}, 'info_dropped', 'true')
  else
    redis.call('HSET', infos, 'dropped', 'true') -- the submit passes this on to the job
  end
end

-- Append a row to the log, unless its point id already has one. Return whether it did.
local function log_row(job, point_id, row, header_bytes, info, max_info_bytes)
  if redis.call('SETBIT', key(job.id, 'answered'), point_id, 1) == 1 then return false end
  redis.call('RPUSH', key(job.id, 'log'), row .. ROW_TIME)
  if job.indexed == 'true' then index_row(job.id, point_id, row, job.index_bytes, header_bytes) end
  store_info(job.id, point_id, info, max_info_bytes)
  return true
end

---- The pending points of an external job

-- The pending points have the ids from `first` up to, but not including, `stop`. Those below `next`
-- have been leased. Each stays among the point leases, scored by its expiry, until it is told.
-- A parallel job stores its points by id, since many ids in that range have been told already.
-- So does a batch with a discarded point, and any job for a point that was leased and then fell out
-- of that range, because the budget or `parallel` was lowered.
local function read_pending(id)
  local values = read_fields(id, 'pending_first', 'pending_next', 'pending_stop', 'pending_by_id')
  for i = 1, 3 do values[i] = tonumber(values[i]) or 0 end
  return {first = values[1], next = values[2], stop = values[3], by_id = values[4]}
end

local function pending_point(id, pending, point_id)
  if pending.by_id or tonumber(point_id) >= pending.stop then
    return redis.call('HGET', points_by_id_key(id), point_id)
  end
  local size = redis.call('STRLEN', pending_points_key(id)) / (pending.stop - pending.first)
  local start = (point_id - pending.first) * size
  return redis.call('GETRANGE', pending_points_key(id), start, start + size - 1)
end

-- Return a point's latest lease as {since, ttl_ms, attempts, keep_alive, hold}, or nil.
local function read_point_lease(id, point_id)
  local terms = redis.call('HGET', point_lease_terms_key(id), point_id)
  return terms and cjson.decode(terms) or nil
end

-- End a point's lease for good. Return the point and that lease, or nil if it has none.
local function take_back(id, pending, point_id)
  if redis.call('ZREM', point_leases_key(id), point_id) == 0 then return nil end
  local point, lease = pending_point(id, pending, point_id), read_point_lease(id, point_id)
  redis.call('HDEL', point_lease_terms_key(id), point_id)
  redis.call('HDEL', points_by_id_key(id), point_id)
  return point, lease
end

-- Return whether the run has use for a new observation now, without waiting for others.
local function can_advance(id, pending)
  if pending.by_id then return true end
  return pending.next >= pending.stop and redis.call('EXISTS', point_leases_key(id)) == 0
end
