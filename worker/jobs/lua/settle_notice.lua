-- Note how an attempt at a webhook went: delivered, abandoned, or to be retried in `ms`.
local id, ending, attempt, outcome, ms, warning = unpack(ARGV)

local name = key(id, 'notice:' .. ending)
if redis.call('EXISTS', name) == 0 or redis.call('HGET', name, 'attempts') == attempt
  and outcome == 'retried' then return end

if outcome == 'retried' then
  redis.call('HSET', name, 'attempts', attempt)
  redis.call('ZADD', NOTICES, now + ms, name)
else
  remove_notice(name)
end
count('webhooks:' .. outcome)

local job = read(id)
if job.ended and job.endings == tonumber(ending) then write(job, 'webhook_warning', warning) end
