-- Store a job or a study, and its due time, together. Returns a refusal, or else the hash of the
-- one that stands for the request, which is an earlier one if the idempotency key has been used.
local job = {id = ARGV[1], owner = ARGV[2], shelf = ARGV[3], queue = ARGV[4]}
local most_jobs, indexes, idempotency, cells = unpack(ARGV, 5, 8)

local earlier = idempotency ~= '' and redis.call('GET', index(job, idempotency))
if earlier or read(job.id) then return redis.call('HGETALL', key(earlier or job.id)) end
local refused = refusal(job.owner, most_jobs)
if refused then return refused end

job.number = redis.call('INCR', index(job, 'count'))
create(job, 'indexes', indexes, 'idempotency', idempotency, unpack(ARGV, 9))
for _, name in ipairs(cjson.decode(indexes)) do
  redis.call('ZADD', index(job, name), job.number, job.id)
end
for i, cell in ipairs(cjson.decode(cells)) do
  redis.call('HSET', key(job.id, 'cells'), i - 1, cell)
end
if idempotency ~= '' then redis.call('SET', index(job, idempotency), job.id) end
return redis.call('HGETALL', key(job.id))
