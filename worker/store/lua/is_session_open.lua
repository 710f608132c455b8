local sessions, session = unpack(ARGV)

return tonumber(redis.call('ZSCORE', sessions, session) or 0) > now
