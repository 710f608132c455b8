-- Log evaluations (point id, row, point id, row, …). They are paid for, so any holder may, even
-- one who has lost the lease; but not past a resume, which may have replaced the evaluator.
-- The first row for an id wins.
-- Returns how the lease stands, and the first `head` bytes of each row from position `from` on.
local id, holder, endings, from, head = unpack(ARGV, 1, 5)

local job = read(id, 'indexed')
if job and not resumed(job, endings) then
  for i = 6, #ARGV, 2 do log(job, ARGV[i], ARGV[i + 1], tonumber(head)) end
end

local rows = redis.call('LRANGE', key(id, 'log'), from, -1)
for i, row in ipairs(rows) do rows[i] = row:sub(1, tonumber(head)) end
return {standing(job, holder, endings), rows}
