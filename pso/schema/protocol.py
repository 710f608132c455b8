"""What the HTTP API and its client must agree on."""

UNFINISHED, ENDED = ("queued", "running"), ("succeeded", "failed", "cancelled")
STATUSES = UNFINISHED + ENDED
MAX_PAGE_ROWS = 20_000  # the most rows on a page of evaluations or of a trace
MAX_PAGE_JOBS = 1000
