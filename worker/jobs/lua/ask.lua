-- Lend up to `most` points of the batch on offer, for `term_ms`: first those whose loans have
-- ended, then new ones. Returns the job's status, the ids and the points; nil if it is gone.
-- Sent again after a lost answer, it lends others, and the first come back when their term ends.
local id, most, term_ms, note_ms = ARGV[1], tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[4])

local job = read(id, 'asked_ms')
if not job then return nil end
if job.status ~= 'running' then return {job.status, {}, ''} end

local offer, loans, ids, points = read_offer(id), key(id, 'loans'), {}, {}
for _, point_id in ipairs(overdue(loans, most)) do table.insert(ids, tonumber(point_id)) end
local lent_again = #ids
while #ids < most and offer.next < offer.stop do
  -- One may have been told before a resume cut the batch short, and another made it whole.
  if redis.call('GETBIT', key(id, 'answered'), offer.next) == 0 then
    table.insert(ids, offer.next)
  end
  offer.next = offer.next + 1
end
table.sort(ids)

for i, point_id in ipairs(ids) do
  redis.call('ZADD', loans, now + term_ms, point_id)
  points[i] = offered_point(id, offer, point_id)
end
if #ids > 0 or elapsed(id) - (job.asked_ms or 0) >= note_ms then
  write(job, 'asked_ms', elapsed(id), 'offer_next', offer.next)
  redis.call('HINCRBY', key(id), 'lent_again', lent_again)
end
return {job.status, ids, table.concat(points)}
