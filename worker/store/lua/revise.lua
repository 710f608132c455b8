-- Give an ended job the outcome that follows from its first `edits` edits, unless it has been
-- resumed or has a later outcome. Returns 1 if the job has had further edits, and else 0.
local id, fencing_token, edits, status, trace, replaces_trace = unpack(ARGV, 1, 6)
edits = tonumber(edits)

local job = read(id, 'edits', 'edits_seen')
if not job or job.fencing_token ~= tonumber(fencing_token) then return 0 end
if edits <= tonumber(job.edits_seen or 0) then return 0 end

write(job, 'edits_seen', edits, unpack(ARGV, 7))
store_trace(id, trace, replaces_trace)
if status ~= job.status then set_status(job, status) end
if tonumber(job.edits) > edits then return 1 end
redis.call('ZREM', DUE, id)
return 0
