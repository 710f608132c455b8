-- Put before every script. Redis does not roll a script back, so each checks before it writes.
-- A client may send a script again after a lost answer, so each is safe to repeat.

local DUE = 'pso:due'           -- unfinished jobs, by when the sweeper should step in
local EXPIRING = 'pso:expiring' -- ended jobs, by when they are to be removed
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

-- The named fields of a job, with those that most scripts need; nil if there is no such job.
local function read(id, ...)
  local names = {'status', 'owner', 'number', 'ticket', 'holder', 'leased', ...}
  local values = redis.call('HMGET', key(id), unpack(names))
  if not values[1] then return nil end
  local job = {id = id}
  for i, name in ipairs(names) do job[name] = values[i] end
  job.ticket = tonumber(job.ticket)
  job.leased = job.leased == '1'
  job.ended = job.status ~= 'queued' and job.status ~= 'running'
  return job
end

local function write(job, ...)
  redis.call('HSET', key(job.id), ...)
end

local function set_status(job, status)
  redis.call('ZREM', index(job.owner, 'status:' .. job.status), job.id)
  redis.call('ZADD', index(job.owner, 'status:' .. status), job.number, job.id)
  write(job, 'status', status)
end

local function standing(job, holder)
  if not job or job.ended then return 'ended' end
  return job.leased and job.holder == holder and 'held' or 'lost'
end

local function remove(id)
  local job = read(id, 'indexes', 'idempotency')
  if job then
    redis.call('UNLINK', key(id), key(id, 'checkpoint'), key(id, 'trace'), key(id, 'log'),
      key(id, 'answered'))
    redis.call('ZREM', index(job.owner, 'status:' .. job.status), id)
    for _, name in ipairs(cjson.decode(job.indexes)) do
      redis.call('ZREM', index(job.owner, name), id)
    end
    if job.idempotency ~= '' then redis.call('DEL', index(job.owner, job.idempotency)) end
    redis.call('PUBLISH', ENDED, id)
  end
  redis.call('ZREM', DUE, id)
  redis.call('ZREM', EXPIRING, id)
end
