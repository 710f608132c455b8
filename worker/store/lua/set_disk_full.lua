-- Have new jobs rejected for `ms`, or no longer if that is 0.
local ms = tonumber(ARGV[1])

if ms > 0 then
  redis.call('SET', DISK_FULL, 1, 'PX', ms)
else
  redis.call('DEL', DISK_FULL)
end
