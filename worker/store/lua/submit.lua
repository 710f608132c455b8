-- Store a job or a study together with its due time. Returns the reason for a rejection, or else
-- the job's hash. If the idempotency key has been used before, that is the earlier job's hash.
local job = {id = ARGV[1], owner = ARGV[2], collection = ARGV[3], queue = ARGV[4]}
local max_jobs, indexes, idempotency, defaults = unpack(ARGV, 5, 8)

local earlier = idempotency ~= '' and redis.call('GET', index_key(job, idempotency))
if earlier or read(job.id) then return redis.call('HGETALL', key(earlier or job.id)) end
local reason = rejection(job.owner, max_jobs)
if reason then return reason end

job.number = redis.call('INCR', index_key(job, 'count'))
create(job, 'indexes', indexes, 'idempotency', idempotency, unpack(ARGV, 9))
for _, name in ipairs(cjson.decode(indexes)) do
  redis.call('ZADD', index_key(job, name), job.number, job.id)
end
for i, resolved in ipairs(cjson.decode(defaults)) do
  redis.call('HSET', defaults_key(job.id), i - 1, resolved)
end
for _, part in ipairs(STAGED_PARTS) do redis.call('PERSIST', key(job.id, part)) end
if redis.call('HGET', key(job.id, 'info'), 'dropped') then write(job, 'info_dropped', 'true') end
if idempotency ~= '' then redis.call('SET', index_key(job, idempotency), job.id) end
return redis.call('HGETALL', key(job.id))
