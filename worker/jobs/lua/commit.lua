-- Store a snapshot under a lease, then take the next step:
--   keep     hold the lease for `ms` more
--   release  give it up; the job is due in `ms`, or at once on a wake-up that the caller sends
--   park     give it up, and put `points` on offer; the job is due in `ms`, or when it is told
--   finish   end the job as `status`, and remove it in `ms`
-- Returns whether the lease was good.
local id, holder, ticket, step, ms, status, checkpoint, trace, counts = unpack(ARGV, 1, 9)
local points, first, stop, logged = unpack(ARGV, 10, 13)
ticket, ms = tonumber(ticket), tonumber(ms)

-- A resume may have changed where the budget cuts a batch that is already on offer.
local function renew_offer()
  local old = read_offer(id)
  if old.first == tonumber(first) and old.stop == tonumber(stop) then return end
  for point_id = tonumber(stop), old.next - 1 do redis.call('ZREM', key(id, 'loans'), point_id) end
  redis.call('SET', key(id, 'offer'), points)
  redis.call('HSET', key(id), 'offer_first', first, 'offer_stop', stop,
    'offer_next', math.min(math.max(old.next, first), stop))
end

local job = read(id, 'webhook', 'study')
local answer = settled(job, holder, ticket)
if answer then return answer end

write(job, 'ticket', ticket + 1, 'crashes', 0, 'lease', step == 'keep' and 'held' or 'free',
  unpack(ARGV, 14))
if checkpoint ~= '' then redis.call('SET', key(id, 'checkpoint'), checkpoint) end
if trace ~= '' then redis.call('APPEND', key(id, 'trace'), trace) end
for name, amount in pairs(cjson.decode(counts)) do count(name, amount) end

if step == 'park' then
  renew_offer()
  redis.call('PUBLISH', NEWS, id)
  -- Readings may have come while the job was held.
  if redis.call('LLEN', key(id, 'log')) > tonumber(logged) then
    ms = math.min(ms, is_complete(id, read_offer(id)) and 1 or REPORT_MS)
  end
end

if step ~= 'finish' then
  redis.call('ZADD', DUE, now + (ms > 0 and ms or resend_ms(job)), id)
  return 1
end

local ending = job.endings + 1
write(job, 'finished_at', now, 'ran_ms', elapsed(id), 'endings', ending)
set_status(job, status)
redis.call('ZREM', DUE, id)
redis.call('PUBLISH', NEWS, id)
if job.shelf == 'runs' then
  redis.call('SREM', PATIENT, id)
  redis.call('HINCRBY', key(job.study), 'ended_runs', 1) -- it expires with its study
else
  write(job, 'expires_at', now + ms)
  redis.call('ZADD', EXPIRING, now + ms, id)
end

-- A copy, since the job may be resumed before its webhook is delivered.
if job.webhook ~= 'null' then
  local notice = key(id, 'notice:' .. ending)
  redis.call('COPY', key(id), notice)
  redis.call('HDEL', notice, 'front', 'callback')
  redis.call('ZADD', NOTICES, now, notice)
end
return 1
