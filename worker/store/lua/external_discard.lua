-- Close the ids of leased points with no observation, unless the job would have more than `limit`.
-- Returns 1 or 0 for each id and any fencing token with which to send the job's task, or nil.
local id, limit = ARGV[1], tonumber(ARGV[2])

local job, pending, closed, total = read(id), read_pending(id), {}, redis.call('LLEN', key(id, 'discarded'))
local wanted = total
for i = 3, #ARGV do
  if redis.call('ZSCORE', point_leases_key(id), ARGV[i]) then wanted = wanted + 1 end
end
if wanted > limit then return nil end

for i = 3, #ARGV do
  local point = take_back(id, pending, ARGV[i])
  if point then
    redis.call('SETBIT', key(id, 'answered'), ARGV[i], 1)
    write(job, 'discarded', redis.call('RPUSH', key(id, 'discarded'), ARGV[i]), 'active_at', uptime_ms())
  end
  table.insert(closed, point and 1 or 0)
end
if wanted == total then return {closed, false} end
raise_format(id)
return {closed, not job.ended and note_edit(job)}
