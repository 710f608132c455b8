"""Error responses. Each is an RFC 9457 problem document with a stable `code`."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from flask import Response, request
from redis.exceptions import OutOfMemoryError
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound

from pso.errors import Fault, InvalidRequestError, NotEnoughDataError
from service.web.responses import json_response
from worker.store.connection import STORE_ERRORS
from worker.store.encoding import LaterFormatError
from worker.store.jobs import StoreFullError, TooManyJobsError

MEDIA_TYPE = "application/problem+json"
_FAULTS_IN_DETAIL = 3

logger = logging.getLogger(__name__)


class ApiError(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        *,
        faults: Iterable[Fault] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail = status, code, detail
        self.faults, self.headers = list(faults), headers or {}

    def response(self) -> Response:
        document: dict[str, object] = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": self.code,
            "detail": _escape_surrogates(self.detail),
        }
        if self.faults:
            document["errors"] = [
                {"field": _escape_surrogates(field), "message": _escape_surrogates(message)}
                for field, message in self.faults
            ]
        response = json_response(document, self.status)
        response.content_type = MEDIA_TYPE
        response.headers.update(self.headers)
        return response


def not_found(noun: str) -> ApiError:
    detail = f"There is no such {noun}. It may have expired or been deleted."
    return ApiError(404, "not_found", detail)


def try_later(status: int, code: str, detail: str, seconds: int) -> ApiError:
    return ApiError(status, code, detail, headers={"Retry-After": str(seconds)})


def to_api_error(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case InvalidRequestError(faults=faults):
            detail = " ".join(map(str, faults[:_FAULTS_IN_DETAIL]))
            more = " There are more in `errors`." if len(faults) > _FAULTS_IN_DETAIL else ""
            return ApiError(422, "invalid_request", detail + more, faults=faults)
        case NotEnoughDataError():
            return ApiError(409, "not_enough_data", str(error))
        case NotFound():
            return ApiError(404, "not_found", "There is no such route. /docs lists them.")
        case MethodNotAllowed(valid_methods=methods):
            allowed = ", ".join(sorted(methods or ()))
            detail = f"This route takes {allowed}, not {request.method}."
            return ApiError(405, "method_not_allowed", detail, headers={"Allow": allowed})
        case HTTPException(code=int(status)):
            return ApiError(status, error.name.lower().replace(" ", "_"), error.description or "")
        case _:
            return _store_or_internal_error(error)


def _store_or_internal_error(error: Exception) -> ApiError:
    match error:
        case TooManyJobsError():
            detail = f"{error} Wait for some to end, or cancel them (PSO_MAX_UNFINISHED_JOBS)."
            return try_later(429, "too_many_jobs", detail, 10)
        case StoreFullError() | OutOfMemoryError():
            part = error if isinstance(error, StoreFullError) else "memory"
            logger.warning("The store's %s is too full for new jobs.", part)
            detail = (
                f"The job store's {part} is too full. Delete some jobs, or have the service's "
                "operator set PSO_RETENTION_DAYS, so that old jobs are removed."
            )
            return try_later(503, "store_full", detail, 30)
        case LaterFormatError():
            return try_later(503, "later_format", f"{error} Upgrade the service.", 30)
        case _ if isinstance(error, STORE_ERRORS):
            logger.warning("The store is unavailable: %s", error)
            detail = "The job store is unavailable. Try again shortly."
            return try_later(503, "store_unavailable", detail, 2)
        case _:
            logger.error("%s %s failed.", request.method, request.url_rule, exc_info=error)
            return ApiError(500, "internal_error", "The service's log has the details.")


def _escape_surrogates(text: str) -> str:
    """Messages quote the user's text, which may hold a lone surrogate that UTF-8 cannot encode."""
    return text.encode(errors="backslashreplace").decode()
