-- Read an ended job as a claim would, without taking its lease. Returns nil for any other job.
local id = ARGV[1]

local job = read(id)
if not job or not job.ended then return nil end
return claim_reply(id)
