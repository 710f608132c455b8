-- Append rows to a job's history. The arguments after the first seven are a row, its info and its
-- note, and so on. With `stage`, the job does not exist yet, and the rows expire unless it is submitted.
-- Returns 1, or 0 if the job has ended, or the reason why the store has no room.
local id, action, token, index_bytes, header_bytes, max_info_bytes, counts = unpack(ARGV, 1, 7)
local STAGED_MS = 600000
header_bytes, counts = tonumber(header_bytes), cjson.decode(counts)

local job = read(id, 'history')
if redis.call('HGET', key(id, 'info'), 'token') == token then return 1 end -- a repeated call
if action == 'add' and (not job or job.ended) then return 0 end
local reason = lack_of_room()
if reason then return reason end

redis.call('HSET', key(id, 'info'), 'token', token)
local position = struct.pack('<i8', redis.call('LLEN', key(id, 'log')))
for i = 8, #ARGV, 3 do
  local row = position .. ARGV[i]:sub(#position + 1)
  local point_id = -redis.call('RPUSH', key(id, 'history'), row .. ROW_TIME)
  if index_bytes ~= '0' then index_row(id, point_id, row, index_bytes, header_bytes) end
  store_info(id, point_id, ARGV[i + 1], max_info_bytes)
  store_text(id, point_id, 'note', ARGV[i + 2], max_info_bytes)
end

if action == 'stage' then
  for _, part in ipairs(STAGED_PARTS) do redis.call('PEXPIRE', key(id, part), STAGED_MS) end
  return 1
end

if job.history and job.history ~= 'null' then
  local earlier = cjson.decode(job.history)
  for _, name in ipairs({'rows', 'outside', 'skipped'}) do
    counts[name] = counts[name] + earlier[name]
  end
  if earlier.reason ~= '' then counts.reason = earlier.reason end
end
write(job, 'history', cjson.encode(counts), 'active_at', uptime_ms())
raise_format(id)
if note_edit(job) then redis.call('ZADD', DUE, 'LT', now, id) end
return 1
