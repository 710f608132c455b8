"""What all pages share: the blueprint, security headers, sign-in and error pages."""

import re
from http import HTTPStatus
from typing import Any

from flask import Blueprint, Response, make_response, redirect, render_template, request
from werkzeug.wrappers import Response as Redirect

from service.dashboard.filters import FILTERS
from service.web import auth, errors
from service.web.context import services

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}
_PUBLIC = ("dashboard.static", "dashboard.sign_in", "dashboard.sign_out")
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")  # browsers read //host and /\host as other sites
_COOKIE_SECONDS = 30 * 86_400

blueprint = Blueprint("dashboard", __name__, static_folder="static", template_folder="templates")
for template_filter in FILTERS:
    blueprint.add_app_template_filter(template_filter)


def see_other(path: str) -> Redirect:
    return redirect(path, HTTPStatus.SEE_OTHER)


@blueprint.before_request
def _authenticate() -> None:
    if request.endpoint in _PUBLIC:
        auth.check_origin()
    else:
        auth.authenticate()


@blueprint.after_request
def _add_security_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


@blueprint.errorhandler(Exception)
def _show_error(error: Exception) -> Response:
    problem = errors.to_api_error(error)
    if problem.status == HTTPStatus.UNAUTHORIZED:
        return _ask_for_key(request.full_path.rstrip("?") if request.method == "GET" else "/")
    title = HTTPStatus(problem.status).phrase
    page = render_template("error.html", title=title, detail=problem.detail)
    return make_response(page, problem.status, dict(problem.headers))


@blueprint.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> Response | Redirect:
    target = request.form.get("next", "/")
    if not _LOCAL_PATH.fullmatch(target):
        target = "/"
    if request.method == "GET" or not services().settings.api_keys:
        return see_other(request.script_root + target)
    token = auth.session_token(request.form.get("key", "").strip().encode())
    if not auth.owner_of_token(token):
        return _ask_for_key(target, refused=True)
    response = see_other(request.script_root + target)
    # A proxy may have terminated TLS, but the Origin still has the scheme that the browser used.
    secure = request.is_secure or (request.origin or "").startswith("https:")
    response.set_cookie(auth.COOKIE, token, _COOKIE_SECONDS, secure=secure, **_cookie_scope())
    return response


@blueprint.post("/sign-out")
def sign_out() -> Redirect:
    response = see_other(f"{request.script_root}/")
    response.delete_cookie(auth.COOKIE, **_cookie_scope())
    return response


def _cookie_scope() -> dict[str, Any]:
    """Other applications behind the same proxy must not receive the cookie."""
    return {"path": request.script_root or "/", "httponly": True, "samesite": "Strict"}


def _ask_for_key(target: str, *, refused: bool = False) -> Response:
    page = render_template("sign_in.html", target=target, refused=refused)
    return make_response(page, HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})
