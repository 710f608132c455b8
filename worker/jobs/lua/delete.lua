-- Remove a job with all its keys. Whoever holds its lease finds it gone, and stops.
remove(ARGV[1])
