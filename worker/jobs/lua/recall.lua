-- Read an ended job as a claim would, without taking it.
local id = ARGV[1]

local job = read(id)
if not job or not job.ended then return nil end
return as_claim(id)
