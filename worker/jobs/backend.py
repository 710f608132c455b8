"""Everything that is kept in Redis, behind one connection pool."""

from worker.jobs.census import Census
from worker.jobs.connection import connect
from worker.jobs.desk import Desk
from worker.jobs.leases import Leases
from worker.jobs.log import EvaluationLog
from worker.jobs.news import News
from worker.jobs.notices import Notices
from worker.jobs.roster import Roster
from worker.jobs.settings import Settings
from worker.jobs.store import JobStore
from worker.jobs.studies import StudyStore


class Backend:
    def __init__(self, settings: Settings, timeout: float = 10) -> None:
        """A store that is silent for `timeout` seconds counts as down."""
        redis = connect(settings.require_redis_url(), timeout)
        self.jobs = JobStore(redis, settings)
        self.studies = StudyStore(redis)
        self.leases = Leases(redis, settings)
        self.log = EvaluationLog(redis)
        self.notices = Notices(redis)
        self.roster = Roster(redis)
        self.news = News(redis)
        self.desk = Desk(redis, settings)
        self.census = Census(redis)
