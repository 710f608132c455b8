-- Record which points a callback job has out, if the caller still holds its lease.
local id, holder, finish_count, rows = unpack(ARGV)

if lease_state(read(id), holder, finish_count) == 'held' then
  redis.call('SET', key(id, 'calls'), struct.pack('<i8', now) .. rows)
end
