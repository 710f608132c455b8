-- Give an owner some of the jobs and studies that were submitted without API keys, oldest first.
-- Returns how many were moved, which is 0 once none is left.
local owner, limit = ARGV[1], ARGV[2]

local function move(id, number)
  local job = read(id, 'indexes', 'idempotency')
  local moved = {owner = owner, collection = job.collection}
  for _, name in ipairs({'status:' .. job.status, unpack(cjson.decode(job.indexes))}) do
    redis.call('ZREM', index_key(job, name), id)
    redis.call('ZADD', index_key(moved, name), number, id)
  end
  if job.idempotency ~= '' then
    redis.call('DEL', index_key(job, job.idempotency))
    -- If the owner has used the same idempotency key, it stays with the owner's own job.
    if not redis.call('SET', index_key(moved, job.idempotency), id, 'NX') then
      write(job, 'idempotency', '')
    end
  end
  write(job, 'owner', owner, 'number', number)
  for _, run in ipairs(redis.call('SMEMBERS', key(id, 'runs'))) do move(run, 0) end
end

for _, collection in ipairs({'jobs', 'studies'}) do
  local from, to = {owner = '', collection = collection}, {owner = owner, collection = collection}
  local ids = redis.call('ZRANGEBYSCORE', index_key(from, 'all'), '-inf', '+inf', 'LIMIT', 0, limit)
  for _, id in ipairs(ids) do move(id, redis.call('INCR', index_key(to, 'count'))) end
  if #ids > 0 then return #ids end
  redis.call('DEL', index_key(from, 'count'))
end
return 0
