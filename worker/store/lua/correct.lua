-- Replace a row, its earlier states and its note, unless they have changed since they were read.
-- Returns 'changed' or 'too_large', or else the job's fencing token if the caller should send its
-- task. A repeated call finds the row changed, and the caller then has nothing left to correct.
local id, list, index, point_id, old_row, old_states = unpack(ARGV, 1, 6)
local row, states, note, is_excluded, is_only_a_note = unpack(ARGV, 7, 11)
local header_bytes, point_bytes, max_info_bytes = unpack(ARGV, 12, 14)

local job, infos = read(id, 'indexed', 'index_bytes'), key(id, 'info')
local function stored_text(name) return redis.call('HGET', infos, name .. ':' .. point_id) or '' end
if redis.call('LRANGE', list, index, index)[1] ~= old_row then return 'changed' end
if stored_text('corrections') ~= old_states then return 'changed' end

local texts = {corrections = states, note = note}
for name, text in pairs(texts) do
  local bytes = (redis.call('HGET', infos, name) or 0) + #text - #stored_text(name)
  if bytes > max_text_bytes(max_info_bytes) then return 'too_large' end
end

for name, text in pairs(texts) do
  redis.call('HINCRBY', infos, name, #text - #stored_text(name))
  redis.call('HSET', infos, name .. ':' .. point_id, text)
end
redis.call('LSET', list, index, row)
raise_format(id)
if is_only_a_note == '1' then return nil end

if job.indexed == 'true' then
  local old_point, old_header = index_entry(old_row, job.index_bytes, header_bytes, point_bytes)
  if redis.call('HGET', key(id, 'index'), old_point) == old_header then
    redis.call('HDEL', key(id, 'index'), old_point)
  end
  if is_excluded == '0' then index_row(id, point_id, row, job.index_bytes, header_bytes, point_bytes) end
end
note_correction(job)
return note_edit(job)
