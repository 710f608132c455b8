"""The `PSO_…` environment variables. docs/reference/operations.md describes them."""

import re
import ssl
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated, get_type_hints

from marshmallow import ValidationError
from redis.connection import parse_url

from pso.request.limits import Limits
from pso.schema.fields import Boolean, Enum, Integer, Real
from worker.http.address_policy import AddressPolicy
from worker.jobs.retention import Retention


class SettingError(ValueError):
    """A setting cannot be used. The message names it."""


def _redis_url(text: str) -> str:
    try:
        parse_url(text)  # type: ignore[no-untyped-call]
    except ValueError:  # its message may quote a password, so it is not passed on
        expected = "a redis://, rediss:// or unix:// URL, with any password percent-encoded"
        raise ValueError(f"Expected {expected}.") from None
    return text


def _api_keys(text: str) -> tuple[tuple[str, str], ...]:
    entries = [entry.partition(":") for entry in text.split(",") if entry.strip()]
    pairs = tuple((owner.strip(), key.strip()) for owner, _, key in entries)
    if not pairs or not all(owner and key for owner, key in pairs):
        raise ValueError("Expected owner:key,owner:key.")
    if len({key for _, key in pairs}) < len(pairs):
        raise ValueError("The same key is listed twice.")
    return pairs


def _certificates(path: str) -> str:
    try:
        ssl.create_default_context(cafile=path)
    except OSError as error:
        raise ValueError(f"Expected a file of PEM certificates: {error.strerror}.") from None
    return path


def _host_names(text: str) -> frozenset[str]:
    names = frozenset(entry.strip().lower().removesuffix(".") for entry in text.split(",")) - {""}
    for name in names:
        if not re.fullmatch(r"[\w.-]+|\[?[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*]?", name, re.ASCII):
            raise ValueError(f"Expected host names with no scheme or port; got {name!r}.")
    return names


def _networks(text: str) -> tuple[IPv4Network | IPv6Network, ...]:
    return tuple(ip_network(each.strip(), strict=False) for each in text.split(",") if each.strip())


def _path_prefix(text: str) -> str:
    segments = list(filter(None, text.split("/")))
    if not all(re.fullmatch(r"[\w~-][\w.~-]*", each, re.ASCII) for each in segments):
        raise ValueError("Expected a path such as /pso, of letters, digits, -, _, . and ~.")
    return "".join(f"/{each}" for each in segments)


def _variable(field: str) -> str:
    return f"PSO_{field.upper()}"


# The client commands read the first two, and set the others for the user's program.
_CLIENT_VARIABLES = "PSO_URL", "PSO_API_KEY", "PSO_JOB_ID", "PSO_POINT_ID"

_Size = Annotated[int, Integer(1).read]


@dataclass(frozen=True, repr=False)  # no repr, as it holds secrets
class Settings:
    """Each field is read from the variable of its name, by the function in its annotation."""

    redis_url: Annotated[str | None, _redis_url] = None
    api_keys: Annotated[tuple[tuple[str, str], ...], _api_keys] = ()  # (owner, key)
    allow_anonymous: Annotated[bool, Boolean().read] = False
    allowed_hosts: Annotated[frozenset[str], _host_names] = frozenset()
    trusted_proxies: Annotated[tuple[IPv4Network | IPv6Network, ...], _networks] = ()
    path_prefix: Annotated[str, _path_prefix] = ""
    callback_allow: Annotated[AddressPolicy, AddressPolicy.parse] = AddressPolicy()  # noqa: RUF009
    callback_ca_file: Annotated[str | None, _certificates] = None
    log_format: Annotated[str | None, Enum(["json", "text"]).read] = None
    worker_memory_bytes: _Size = 2 << 30
    retention_days: Annotated[float | None, Real(high=36_500, positive=True).read] = None
    lease_seconds: Annotated[float, Real(1, 86_400).read] = 15
    max_body_bytes: _Size = 4 << 20
    max_history_bytes: _Size = 16 << 20
    max_reply_bytes: _Size = 16 << 20
    max_variables: _Size = 10_000
    max_swarm_cells: _Size = 2_000_000
    max_benchmark_evaluations: _Size = 10**9
    max_evaluations: _Size = 10**6
    max_job_bytes: _Size = 1 << 30
    max_initial_numbers: _Size = 200_000
    max_solver_seconds: Annotated[float, Real(positive=True).read] = 2
    max_unfinished_jobs: _Size = 10_000
    max_study_runs: _Size = 20_000
    max_study_cells: _Size = 2000
    max_concurrency: _Size = 256
    max_timeout_seconds: _Size = 86_400

    @classmethod
    def read(cls, environment: Mapping[str, str]) -> "Settings":
        values = {}
        for name, hint in get_type_hints(cls, include_extras=True).items():
            variable = _variable(name)
            if text := environment.get(variable, "").strip():
                try:
                    values[name] = hint.__metadata__[0](text)
                except (ValidationError, ValueError) as error:
                    raise SettingError(f"{variable}: {error}") from None
        return cls(**values)

    @property
    def retention(self) -> Retention:
        return Retention(self.retention_days)

    @property
    def owners(self) -> list[str]:
        """The owners that have API keys, in the order of their first keys."""
        return list(dict.fromkeys(owner for owner, _ in self.api_keys))

    @property
    def limits(self) -> Limits:
        return Limits(
            variables=self.max_variables,
            swarm_cells=self.max_swarm_cells,
            benchmark_evaluations=self.max_benchmark_evaluations,
            evaluations=self.max_evaluations,
            stored_bytes=self.max_job_bytes,
            initial_numbers=self.max_initial_numbers,
            history_numbers=self.max_history_bytes // 2,  # as many as such a body can spell out
            solver_seconds=self.max_solver_seconds,
            study_runs=self.max_study_runs,
            study_cells=self.max_study_cells,
            study_seconds=10 * self.max_solver_seconds,
        )

    def require_redis_url(self) -> str:
        if not self.redis_url:
            raise SettingError(
                "PSO_REDIS_URL: Set it to the store's address, such as redis://localhost:6379, "
                "or run `pso-service up`, which starts its own store."
            )
        return self.redis_url


def likely_mistakes(environment: Mapping[str, str]) -> Iterator[str]:
    """Yield a warning for each variable that looks like a setting but has no effect."""
    known = [_variable(field.name) for field in fields(Settings)]
    given = {name for name, text in environment.items() if text.strip()}
    if "PSO_API_KEY" in given and "PSO_API_KEYS" not in given:
        yield (
            "PSO_API_KEY is set, but only clients read it, so this service asks for no key. "
            "To require keys, set PSO_API_KEYS=owner:key."
        )
    for name in sorted(given - {*known, *_CLIENT_VARIABLES}):
        if name.upper().startswith("PSO_"):
            hints = (f" Did you mean {each}?" for each in get_close_matches(name.upper(), known, 1))
            yield f"{name} is not a setting, so it is ignored.{''.join(hints)}"
