-- Say how each lease (id, holder, id, holder, …) stands, and extend those that are held.
local lease_ms = tonumber(ARGV[1])

local standings = {}
for i = 2, #ARGV, 2 do
  local id = ARGV[i]
  local state = standing(read(id), ARGV[i + 1])
  -- Every write costs a sync to disk, so a lease that is still fresh is left alone.
  if state == 'held' and redis.call('ZSCORE', DUE, id) - now < 0.75 * lease_ms then
    redis.call('ZADD', DUE, now + lease_ms, id)
  end
  table.insert(standings, state)
end
return standings
