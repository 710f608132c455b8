"""What all pages share: the blueprint, security headers, sign-in and error pages."""

import re
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlencode

from flask import Blueprint, Response, make_response, redirect, render_template, request
from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response as Redirect

from pso.schema.form import Form
from pso.types import Document
from service.dashboard.filters import FILTERS
from service.plots.images import load_libraries
from service.web import auth, errors
from service.web.context import services
from service.web.openapi import read_query
from worker.store.sessions import SESSION_SECONDS

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}
_PUBLIC = ("dashboard.static", "dashboard.sign_in", "dashboard.sign_out")
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")  # browsers read //host and /\host as other sites
_SIGN_IN_FIELDS = "key", "next", "resend"
_HTML = "text/html"

blueprint = Blueprint("dashboard", __name__, static_folder="static", template_folder="templates")
for template_filter in FILTERS:
    blueprint.add_app_template_filter(template_filter)


@blueprint.app_template_global()
def link_with(**changes: object) -> str:
    """Return this page's address with some of its query changed. None removes a parameter."""
    query = {
        name: value
        for name, value in (request.args.to_dict() | changes).items()
        if value is not None
    }
    return f"{request.script_root}{quote(request.path)}?{urlencode(query)}"


def page_query(query: Form) -> Document:
    """Mail programs and other sites add parameters of their own to links."""
    return read_query(query, ignore_unknown=True)


def see_other(path: str) -> Redirect:
    return redirect(path, HTTPStatus.SEE_OTHER)


@blueprint.before_request
def _authenticate() -> None:
    if request.endpoint in _PUBLIC:
        auth.check_origin()
    else:
        auth.authenticate()
        services().helper.prepare(load_libraries)


@blueprint.after_request
def _add_security_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


@blueprint.errorhandler(Exception)
def _show_error(error: Exception) -> Response:
    problem = errors.to_api_error(error)
    if problem.status == HTTPStatus.UNAUTHORIZED:
        # The form of another site's page must not be sent on after the sign-in.
        is_kept = request.method == "GET" or auth.is_same_origin()
        return _ask_for_key(request.full_path.rstrip("?") if is_kept else "/", is_kept)
    title = HTTPStatus(problem.status).phrase
    page = render_template("error.html", title=title, detail=problem.detail)
    return make_response(page, problem.status, dict(problem.headers))


@blueprint.app_errorhandler(NotFound)
def _show_not_found(error: NotFound) -> Response:
    """A browser gets a page for an unknown path, unless that is within the API."""
    if f"{request.path}/".startswith("/v1/") or _HTML not in request.accept_mimetypes.values():
        return errors.to_api_error(error).response()
    return _add_security_headers(
        _show_error(errors.ApiError(404, "not_found", "There is no such page."))
    )


@blueprint.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> Response | Redirect:
    target = request.form.get("next", "/")
    if not _LOCAL_PATH.fullmatch(target):
        target = "/"
    if request.method == "GET" or not services().settings.api_keys:
        return see_other(request.script_root + target)
    if not (cookie := auth.begin_session(request.form.get("key", "").strip())):
        return _ask_for_key(target, "resend" in request.form, refused=True)
    # After a 307, the browser posts the same fields to the target.
    status = HTTPStatus.TEMPORARY_REDIRECT if "resend" in request.form else HTTPStatus.SEE_OTHER
    response = redirect(request.script_root + target, status)
    # A proxy may have terminated TLS, but the Origin still has the scheme that the browser used.
    secure = request.is_secure or (request.origin or "").startswith("https:")
    response.set_cookie(auth.COOKIE, cookie, SESSION_SECONDS, secure=secure, **cookie_scope())
    return response


@blueprint.post("/sign-out")
def sign_out() -> Redirect:
    auth.end_session()
    response = see_other(f"{request.script_root}/")
    response.delete_cookie(auth.COOKIE, **cookie_scope())
    return response


def cookie_scope() -> dict[str, Any]:
    """Other applications behind the same proxy must not receive the cookie.

    With Lax, a link from another site opens a page, and that site's forms get no cookie.
    """
    return {"path": request.script_root or "/", "httponly": True, "samesite": "Lax"}


def _ask_for_key(target: str, keeps_form: bool, *, refused: bool = False) -> Response:
    """A form that was posted without a session waits in hidden fields of the sign-in page."""
    kept = None
    if keeps_form and request.method == "POST":
        kept = [pair for pair in request.form.items(multi=True) if pair[0] not in _SIGN_IN_FIELDS]
    page = render_template("sign_in.html", target=target, refused=refused, kept=kept)
    return make_response(page, HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})
