-- Under a study's lease: file the runs that have ended, start others, and note where it stands.
-- Then let go for `ms` at most, or with 0 keep the lease.
-- Returns 0 if the lease was lost, 2 if the caller should wake the study at once, and else 1.
local id, holder, ticket, ms, progress, memo, wake_at, starts, callbacks = unpack(ARGV, 1, 9)
ticket, ms = tonumber(ticket), tonumber(ms)

-- A run that was paid for keeps its record and its log, and a thinned trace.
local function file(run, number, row, curve, trace)
  redis.call('HSET', key(id, 'rows'), number, row)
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
local answer = settled(study, holder, ticket)
if answer then return answer end

write(study, 'ticket', ticket + 1, 'progress', progress, 'memo', memo, 'wake_at', wake_at)
for i = 10, #ARGV, 5 do file(unpack(ARGV, i, i + 4)) end
for _, run in ipairs(cjson.decode(starts)) do
  run.owner, run.shelf, run.number = study.owner, 'runs', 0
  if run.patient then redis.call('SADD', PATIENT, run.id) end
  create(run, unpack(run.fields))
  redis.call('SADD', key(id, 'runs'), run.id)
end
for run, callback in pairs(cjson.decode(callbacks)) do
  redis.call('HSET', key(run), 'callback', callback)
end
if ms == 0 then return 1 end

write(study, 'lease', 'free', 'crashes', 0)
redis.call('ZADD', DUE, now + ms, id)
-- A run that ended while the study was held could not wake it.
return tonumber(study.ended_runs or 0) >= tonumber(wake_at) and 2 or 1
