-- End the loans of some points now. Returns 1 for each that has no reading yet, else 0.
local id = ARGV[1]

local loans, released = key(id, 'loans'), {}
for i = 2, #ARGV do
  redis.call('ZADD', loans, 'XX', 0, ARGV[i])
  table.insert(released, redis.call('ZSCORE', loans, ARGV[i]) and 1 or 0)
end
redis.call('PUBLISH', NEWS, id)
return released
