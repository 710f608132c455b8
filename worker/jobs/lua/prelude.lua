-- Put before every script. Redis does not roll a script back, so each checks before it writes.
-- A client may send a script again after a lost answer, so each is safe to repeat.

local DUE = 'pso:due'           -- unfinished jobs, by when the sweeper should step in
local EXPIRING = 'pso:expiring' -- ended jobs, by when they are to be removed
local NOTICES = 'pso:notices'   -- the keys of undelivered webhooks, by when to try each
local PATIENT = 'pso:patient'   -- unfinished jobs whose wake-ups wait behind all others
local COUNTS = 'pso:counts'     -- the totals behind the metrics
local NEWS = 'pso:news'         -- a channel of the ids of jobs that end, or have points to lend
local RESEND_MS = 2000          -- how long a wake-up has to arrive before it counts as lost
local REPORT_MS = 1000          -- how soon a reading that is told shows in a job's progress

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function key(id, part)
  return 'pso:job:' .. id .. (part and ':' .. part or '')
end

-- A shelf is an owner's jobs, studies, or runs of studies.
local function index(job, name)
  return 'pso:owner:' .. job.owner .. ':' .. job.shelf .. ':' .. name
end

local function overdue(set, most)
  return redis.call('ZRANGEBYSCORE', set, '-inf', now, 'LIMIT', 0, most)
end

local function count(name, amount)
  redis.call('HINCRBYFLOAT', COUNTS, name, amount or 1)
end

local function unfinished(status)
  return status == 'queued' or status == 'running'
end

-- The named fields of a job, with those that most scripts need; nil if there is no such job.
-- Its `lease` is free, held, or lapsed: past its term, but not yet taken away.
local function read(id, ...)
  local names = {'status', 'owner', 'shelf', 'number', 'ticket', 'holder', 'lease', 'endings', ...}
  local values = redis.call('HMGET', key(id), unpack(names))
  if not values[1] then return nil end
  local job = {id = id}
  for i, name in ipairs(names) do job[name] = values[i] end
  job.ticket, job.endings = tonumber(job.ticket), tonumber(job.endings)
  job.leased = job.lease ~= 'free'
  job.ended = not unfinished(job.status)
  return job
end

local function write(job, ...)
  redis.call('HSET', key(job.id), ...)
end

local function leave_status(job)
  redis.call('ZREM', index(job, 'status:' .. job.status), job.id)
  redis.call('ZREM', 'pso:since:' .. job.status, job.id)
end

local function set_status(job, status)
  leave_status(job)
  redis.call('ZADD', index(job, 'status:' .. status), job.number, job.id)
  if unfinished(status) then redis.call('ZADD', 'pso:since:' .. status, now, job.id) end
  write(job, 'status', status)
end

-- A wake-up that is sent again waits behind no other, so that a patient job cannot starve. The more
-- there are, the longer each waits: between them they get one turn in five, spread evenly.
local function resend_ms(job)
  if redis.call('SISMEMBER', PATIENT, job.id) == 0 then return RESEND_MS end
  local per_worker = redis.call('SCARD', PATIENT) / math.max(redis.call('ZCARD', 'pso:workers'), 1)
  local jitter = 0.5 + tonumber(redis.sha1hex(job.id .. now):sub(1, 2), 16) / 256
  return math.floor(5000 * math.max(per_worker, 2) * jitter)
end

-- Store a queued job, with the fields that follow.
local function create(job, ...)
  job.status = 'queued'
  write(job, 'id', job.id, 'owner', job.owner, 'shelf', job.shelf, 'queue', job.queue,
    'number', job.number, 'indexes', '[]', 'idempotency', '', 'created_at', now, 'ticket', 0,
    'lease', 'free', 'crashes', 0, 'resends', 0, 'ran_ms', 0, 'endings', 0, ...)
  set_status(job, 'queued')
  redis.call('ZADD', DUE, now + resend_ms(job), job.id)
  count('submitted')
end

-- How long a job has been running, in all. Its clock stands still from an end to the next start.
local function elapsed(id)
  local since = redis.call('ZSCORE', 'pso:since:running', id) or now
  return redis.call('HGET', key(id), 'ran_ms') + math.max(now - since, 0)
end

local function as_claim(id)
  return {elapsed(id), redis.call('HGETALL', key(id)), redis.call('GET', key(id, 'checkpoint'))}
end

-- Whether a job has been resumed since a lease was taken, when it had ended so many times.
local function resumed(job, endings)
  return job.endings > tonumber(endings) + (job.ended and 1 or 0)
end

local function standing(job, holder, endings)
  if not job or job.ended or resumed(job, endings) then return 'ended' end
  return job.leased and job.holder == holder and 'held' or 'lost'
end

-- The answer to a commit that must not be stored: 1 if it already has been, and 0 if its lease is
-- lost. Nil for one that may go ahead.
local function settled(job, holder, ticket)
  if not job or job.holder ~= holder then return 0 end
  if job.ticket == ticket + 1 then return 1 end -- this very commit, sent again
  if job.ticket ~= ticket then return 0 end
end

-- Log a row, unless its point has one. A deterministic job can also look its head up by the point.
local function log(job, point_id, row, head_bytes)
  if redis.call('SETBIT', key(job.id, 'answered'), point_id, 1) == 1 then return end
  redis.call('RPUSH', key(job.id, 'log'), row)
  if job.indexed == 'true' then
    local fingerprint = redis.sha1hex(row:sub(head_bytes + 1))
    redis.call('HSETNX', key(job.id, 'index'), fingerprint, row:sub(1, head_bytes))
  end
end

-- An external job offers the ids from `first` to before `stop`. Those before `next` have been
-- lent, and are among its loans, by when each ends, until they have a reading.
local function read_offer(id)
  local values = redis.call('HMGET', key(id), 'offer_first', 'offer_next', 'offer_stop')
  for i = 1, 3 do values[i] = tonumber(values[i]) or 0 end
  return {first = values[1], next = values[2], stop = values[3]}
end

local function offered_point(id, offer, point_id)
  local size = redis.call('STRLEN', key(id, 'offer')) / (offer.stop - offer.first)
  local start = (point_id - offer.first) * size
  return redis.call('GETRANGE', key(id, 'offer'), start, start + size - 1)
end

local function is_complete(id, offer)
  return offer.next == offer.stop and redis.call('EXISTS', key(id, 'loans')) == 0
end

-- Why an owner may not queue another job, if so. The last fifth of the store is kept for the jobs
-- that are already in it.
local function refusal(owner, most_jobs)
  local memory = redis.pcall('INFO', 'memory') -- which a hosted store may not allow
  if type(memory) == 'string' then
    local limit = tonumber(memory:match('\nmaxmemory:(%d+)') or 0)
    if limit > 0 and memory:match('\nused_memory:(%d+)') / limit >= 0.8 then return 'full' end
  end
  local jobs = 0
  for _, shelf in ipairs({'jobs', 'studies'}) do
    local place = {owner = owner, shelf = shelf}
    jobs = jobs + redis.call('ZCARD', index(place, 'status:queued'))
      + redis.call('ZCARD', index(place, 'status:running'))
  end
  return jobs >= tonumber(most_jobs) and 'crowded'
end

local function remove_notice(name)
  redis.call('UNLINK', name)
  redis.call('ZREM', NOTICES, name)
end

local function remove(id)
  local job = read(id, 'indexes', 'idempotency')
  if job then
    for _, run in ipairs(redis.call('SMEMBERS', key(id, 'runs'))) do remove(run) end
    redis.call('UNLINK', key(id), key(id, 'checkpoint'), key(id, 'trace'), key(id, 'log'),
      key(id, 'answered'), key(id, 'index'), key(id, 'offer'), key(id, 'loans'),
      key(id, 'cells'), key(id, 'runs'), key(id, 'rows'), key(id, 'curves'))
    for ending = 1, job.endings do remove_notice(key(id, 'notice:' .. ending)) end
    leave_status(job)
    for _, name in ipairs(cjson.decode(job.indexes)) do
      redis.call('ZREM', index(job, name), id)
    end
    if job.idempotency ~= '' then redis.call('DEL', index(job, job.idempotency)) end
    if redis.call('EXISTS', index(job, 'all')) == 0 then
      redis.call('DEL', index(job, 'count'))
    end
    redis.call('PUBLISH', NEWS, id)
  end
  redis.call('ZREM', DUE, id)
  redis.call('ZREM', EXPIRING, id)
  redis.call('SREM', PATIENT, id)
end
