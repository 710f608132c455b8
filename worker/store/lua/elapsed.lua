local id = ARGV[1]

return redis.call('EXISTS', key(id)) == 1 and elapsed_ms(id) or 0
