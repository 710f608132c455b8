-- Put before every script. Redis does not roll a script back, so each checks before it writes.
-- A client may send a script again after a lost answer, so each is safe to repeat.

local DUE = 'pso:due'           -- unfinished jobs, by when the sweeper should step in
local EXPIRING = 'pso:expiring' -- ended jobs, by when they are to be removed
local NOTICES = 'pso:notices'   -- the keys of undelivered webhooks, by when to try each
local COUNTS = 'pso:counts'     -- the totals behind the metrics
local ENDED = 'pso:ended'       -- a channel that carries the ids of jobs as they end
local RESEND_MS = 2000          -- how long a wake-up has to arrive before it counts as lost

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function key(id, part)
  return 'pso:job:' .. id .. (part and ':' .. part or '')
end

local function index(owner, name)
  return 'pso:owner:' .. owner .. ':' .. name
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
  local names = {'status', 'owner', 'number', 'ticket', 'holder', 'lease', 'endings', ...}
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
  redis.call('ZREM', index(job.owner, 'status:' .. job.status), job.id)
  redis.call('ZREM', 'pso:since:' .. job.status, job.id)
end

local function set_status(job, status)
  leave_status(job)
  redis.call('ZADD', index(job.owner, 'status:' .. status), job.number, job.id)
  if unfinished(status) then redis.call('ZADD', 'pso:since:' .. status, now, job.id) end
  write(job, 'status', status)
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

-- Why an owner may not queue another job, if so. The last fifth of the store is kept for the jobs
-- that are already in it.
local function refusal(owner, most_jobs)
  local memory = redis.pcall('INFO', 'memory') -- which a hosted store may not allow
  if type(memory) == 'string' then
    local limit = tonumber(memory:match('\nmaxmemory:(%d+)') or 0)
    if limit > 0 and memory:match('\nused_memory:(%d+)') / limit >= 0.8 then return 'full' end
  end
  local jobs = redis.call('ZCARD', index(owner, 'status:queued'))
    + redis.call('ZCARD', index(owner, 'status:running'))
  return jobs >= tonumber(most_jobs) and 'crowded'
end

local function remove_notice(name)
  redis.call('UNLINK', name)
  redis.call('ZREM', NOTICES, name)
end

local function remove(id)
  local job = read(id, 'indexes', 'idempotency')
  if job then
    redis.call('UNLINK', key(id), key(id, 'checkpoint'), key(id, 'trace'), key(id, 'log'),
      key(id, 'answered'))
    for ending = 1, job.endings do remove_notice(key(id, 'notice:' .. ending)) end
    leave_status(job)
    for _, name in ipairs(cjson.decode(job.indexes)) do
      redis.call('ZREM', index(job.owner, name), id)
    end
    if job.idempotency ~= '' then redis.call('DEL', index(job.owner, job.idempotency)) end
    if redis.call('EXISTS', index(job.owner, 'all')) == 0 then
      redis.call('DEL', index(job.owner, 'count'))
    end
    redis.call('PUBLISH', ENDED, id)
  end
  redis.call('ZREM', DUE, id)
  redis.call('ZREM', EXPIRING, id)
end
