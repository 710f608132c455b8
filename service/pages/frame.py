"""What every page has: its blueprint, headers, sign-in and errors."""

import re
from http import HTTPStatus

from flask import Blueprint, Response, make_response, redirect, render_template, request
from werkzeug.wrappers import Response as Redirect

from service import access, errors
from service.context import services
from service.pages.formats import FILTERS

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
}
_PUBLIC = ("pages.static", "pages.sign_in", "pages.sign_out")
_OWN_PAGE = re.compile(r"/(?![/\\])[!-~]*")  # a browser takes //host and /\host for another site
_COOKIE_SECONDS = 30 * 86_400

blueprint = Blueprint("pages", __name__, static_folder="static", template_folder="templates")
for each in FILTERS:
    blueprint.add_app_template_filter(each)


def see(path: str) -> Redirect:
    return redirect(path, HTTPStatus.SEE_OTHER)


@blueprint.before_request
def _authenticate() -> None:
    if request.endpoint in _PUBLIC:
        access.check_origin()
    else:
        access.authenticate()


@blueprint.after_request
def _harden(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


@blueprint.errorhandler(Exception)
def _show_error(error: Exception) -> Response:
    problem = errors.explain(error)
    if problem.status == HTTPStatus.UNAUTHORIZED:
        return _ask_for_key(request.full_path.rstrip("?") if request.method == "GET" else "/")
    page = render_template(
        "error.html", title=HTTPStatus(problem.status).phrase, detail=problem.detail
    )
    return make_response(page, problem.status, dict(problem.headers))


@blueprint.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> Response | Redirect:
    target = request.form.get("next", "/")
    if not _OWN_PAGE.fullmatch(target):
        target = "/"
    if request.method == "GET" or not services().settings.api_keys:
        return see(target)
    given = access.pass_for(request.form.get("key", "").strip().encode())
    if not access.holder_of(given):
        return _ask_for_key(target, refused=True)
    response = see(target)
    # A proxy may have ended the TLS, but the browser still names the scheme that it used.
    secure = request.is_secure or (request.origin or "").startswith("https:")
    response.set_cookie(
        access.COOKIE, given, _COOKIE_SECONDS, secure=secure, httponly=True, samesite="Strict"
    )
    return response


@blueprint.post("/sign-out")
def sign_out() -> Redirect:
    response = see("/")
    response.delete_cookie(access.COOKIE, httponly=True, samesite="Strict")
    return response


def _ask_for_key(target: str, *, refused: bool = False) -> Response:
    page = render_template("sign_in.html", target=target, refused=refused)
    return make_response(page, HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})
