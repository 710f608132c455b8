-- Under a study's lease, record the runs that have ended, start others, and store the study's
-- state. Then give up the lease for at most `ms`, or keep it if `ms` is 0.
-- Returns 0 if the lease was lost, 2 if the caller should send the study's task now, and else 1.
local id, holder, fencing_token, ms = unpack(ARGV, 1, 4)
local progress, driver_state, wake_at, starts, callbacks = unpack(ARGV, 5, 9)
fencing_token, ms = tonumber(fencing_token), tonumber(ms)

-- A callback's evaluations are expensive, so its run keeps its job, its log and a thinned trace.
local function record_run(run, number, row, curve, trace, best)
  redis.call('HSET', key(id, 'rows'), number, row)
  if best ~= '' then redis.call('HSET', key(id, 'rows'), number .. ':best', best) end
  redis.call('HSET', key(id, 'curves'), number, curve)
  if redis.call('HGET', key(run), 'queue') == 'callback' then
    redis.call('SET', key(run, 'trace'), trace)
    redis.call('UNLINK', key(run, 'checkpoint'), key(run, 'answered'), key(run, 'index'))
  else
    remove(run)
    redis.call('SREM', key(id, 'runs'), run)
  end
end

local study = read(id, 'ended_runs')
local reply = check_fence(study, holder, fencing_token)
if reply then return reply end

write(study, 'fencing_token', fencing_token + 1, 'progress', progress,
  'driver_state', driver_state, 'wake_at', wake_at)
raise_format(id)
for i = 10, #ARGV, 6 do record_run(unpack(ARGV, i, i + 5)) end
for _, run in ipairs(cjson.decode(starts)) do
  run.owner, run.collection, run.number = study.owner, 'runs', 0
  if run.low_priority then redis.call('SADD', LOW_PRIORITY, run.id) end
  create(run, unpack(run.fields))
  redis.call('SADD', key(id, 'runs'), run.id)
end
for run, callback in pairs(cjson.decode(callbacks)) do
  redis.call('HSET', key(run), 'callback', callback)
end
if ms == 0 then return 1 end

write(study, 'lease', 'free', 'crashes', 0)
redis.call('ZADD', DUE, now + ms, id)
-- A run that ended while the study was leased could not send the study's task.
return tonumber(study.ended_runs or 0) >= tonumber(wake_at) and 2 or 1
