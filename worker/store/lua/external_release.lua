-- Make the leases of some points expire now. Returns 1 for each point that was leased and has no
-- observation yet, and 0 for any other.
local id = ARGV[1]

local leases, released = point_leases_key(id), {}
for i = 2, #ARGV do
  redis.call('ZADD', leases, 'XX', 0, ARGV[i])
  table.insert(released, redis.call('ZSCORE', leases, ARGV[i]) and 1 or 0)
end
publish(id)
return released
