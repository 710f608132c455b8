-- Give a job new fields and new label indexes, unless its request has changed since it was read.
-- `affects` is 'nothing', 'run' or 'calls', and only the first applies to a job that has ended.
-- Returns the job's hash and any fencing token with which to send its task, or nil if it changed.
local id, token, updates, affects, indexes = unpack(ARGV, 1, 5)

local job = read(id, 'updates', 'update_token', 'indexes')
if job and job.update_token == token then return {redis.call('HGETALL', key(id)), false} end -- a repeated call
if not job or (job.updates or '0') ~= updates or (job.ended and affects ~= 'nothing') then return nil end

for _, name in ipairs(cjson.decode(job.indexes)) do redis.call('ZREM', index_key(job, name), id) end
for _, name in ipairs(cjson.decode(indexes)) do redis.call('ZADD', index_key(job, name), job.number, id) end
write(job, 'updates', updates + 1, 'update_token', token, 'indexes', indexes, unpack(ARGV, 6))
if affects == 'nothing' then return {redis.call('HGETALL', key(id)), false} end

-- What the driver has learned of one callback, such as when to give up, does not hold for another.
if affects == 'calls' then redis.call('HDEL', key(id), stored_name('driver_state')) end
write(job, 'pending_outdated', 1)
local fencing_token = note_edit(job)
return {redis.call('HGETALL', key(id)), fencing_token}
