-- Store a job and its due time together. Returns a refusal, or else the hash of the job that
-- stands for the request, which is an earlier one if the idempotency key has been used.
local id, owner, most_jobs, indexes, idempotency = unpack(ARGV, 1, 5)

local earlier = idempotency ~= '' and redis.call('GET', index(owner, idempotency))
if earlier or read(id) then return redis.call('HGETALL', key(earlier or id)) end
local refused = refusal(owner, most_jobs)
if refused then return refused end

local number = redis.call('INCR', index(owner, 'count'))
local job = {id = id, owner = owner, number = number, status = 'queued'}
write(job, 'id', id, 'owner', owner, 'number', number, 'indexes', indexes,
  'idempotency', idempotency, 'created_at', now, 'ticket', 0, 'lease', 'free', 'crashes', 0,
  'resends', 0, 'ran_ms', 0, 'endings', 0, unpack(ARGV, 6))
set_status(job, 'queued')
for _, name in ipairs(cjson.decode(indexes)) do
  redis.call('ZADD', index(owner, name), number, id)
end
if idempotency ~= '' then redis.call('SET', index(owner, idempotency), id) end
redis.call('ZADD', DUE, now + RESEND_MS, id)
count('submitted')
return redis.call('HGETALL', key(id))
