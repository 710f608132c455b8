"""Everything that is kept in Redis, behind one connection pool."""

from worker.settings import Settings
from worker.store.connection import connect
from worker.store.corrections import Corrections
from worker.store.evaluations import EvaluationLog
from worker.store.events import JobEvents
from worker.store.expiry import Expiry
from worker.store.external import ExternalPointStore
from worker.store.health import StoreHealth
from worker.store.history import HistoryStore
from worker.store.jobs import JobStore
from worker.store.leases import Leases
from worker.store.listings import Listings
from worker.store.metrics import MetricsReader
from worker.store.outbox import WebhookOutbox
from worker.store.pending import PendingStore
from worker.store.sessions import SessionStore
from worker.store.studies import StudyStore
from worker.store.workers import WorkerRegistry


class Backend:
    def __init__(self, settings: Settings, timeout: float = 10) -> None:
        """A store that does not reply within `timeout` seconds counts as down."""
        redis = connect(settings.require_redis_url(), timeout)
        self.health = StoreHealth(redis)
        self.jobs = JobStore(redis, settings)
        self.studies = StudyStore(redis)
        self.leases = Leases(redis, settings)
        self.expiry = Expiry(redis, settings.retention)
        self.log = EvaluationLog(redis, settings)
        self.corrections = Corrections(redis, self.log, settings)
        self.listings = Listings(redis, self.log)
        self.history = HistoryStore(redis, settings)
        self.pending = PendingStore(redis)
        self.outbox = WebhookOutbox(redis)
        self.workers = WorkerRegistry(redis)
        self.events = JobEvents(redis)
        self.external = ExternalPointStore(redis, settings)
        self.sessions = SessionStore(redis)
        self.metrics = MetricsReader(redis, settings.owners)
