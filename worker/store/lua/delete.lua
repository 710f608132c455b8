-- Remove a job with all its keys. A worker that holds its lease finds it gone, and stops.
remove(ARGV[1])
