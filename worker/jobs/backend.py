"""Everything that is kept in Redis, behind one connection pool."""

from worker.jobs.connection import connect
from worker.jobs.endings import Endings
from worker.jobs.leases import Leases
from worker.jobs.log import EvaluationLog
from worker.jobs.roster import Roster
from worker.jobs.settings import Settings
from worker.jobs.store import JobStore


class Backend:
    def __init__(self, settings: Settings) -> None:
        redis = connect(settings.require_redis_url())
        self.jobs = JobStore(redis)
        self.leases = Leases(redis, settings)
        self.log = EvaluationLog(redis)
        self.roster = Roster(redis)
        self.endings = Endings(redis)
