-- Read a job as a claim would, without taking its lease. Returns nil if there is no such job.
local id = ARGV[1]

return read(id) and claim_reply(id)
