-- Record that a tell has given values for points other than those that were handed out.
local job = read(ARGV[1])
if job then write(job, 'points_moved', 'true') end
