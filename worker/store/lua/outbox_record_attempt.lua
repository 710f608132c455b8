-- Record the outcome of an attempt to deliver a webhook: 'delivered', 'abandoned', or 'retried',
-- which makes it due again in `delay_ms`.
local id, finish_count, attempt, outcome, delay_ms, warning = unpack(ARGV)

local entry = outbox_key(id, finish_count)
local is_repeat = outcome == 'retried' and redis.call('HGET', entry, 'attempts') == attempt
if is_repeat or redis.call('EXISTS', entry) == 0 then return end

if outcome == 'retried' then
  redis.call('HSET', entry, 'attempts', attempt)
  redis.call('ZADD', OUTBOX, now + delay_ms, entry)
else
  remove_from_outbox(entry)
end
count('webhooks:' .. outcome)

local job = read(id)
if job.ended and job.finish_count == tonumber(finish_count) then
  write(job, 'webhook_warning', warning)
end
