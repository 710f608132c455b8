"""One driver for each kind of job. A driver advances a job that a worker has claimed."""
