"""JSON and CSV responses."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from urllib.parse import quote

import orjson
import regex
from flask import Response
from werkzeug.utils import secure_filename

from service.schemas.cells import as_cell

_CSV_CHUNK_CHARACTERS = 65_536
_NOT_IN_FILE_NAMES = regex.compile(r"[^\p{L}\p{M}\p{N}.-]+")


def json_response(document: object, status: int = 200) -> Response:
    """Respond with strict JSON: orjson never writes NaN or Infinity."""
    body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    return Response(body, status, mimetype="application/json")


def page_response(rows: Sequence[object], cursor: int | None) -> Response:
    """The client passes `cursor` as `after` to get the next page. It is None on the last page."""
    return json_response({"rows": rows, "next": cursor})


def csv_response(name: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Response:
    response = Response(_chunks(chain([header], rows)), mimetype="text/csv")
    return saved_as(f"{name}.csv", response, "attachment")


def saved_as(name: str, response: Response, disposition: str = "inline") -> Response:
    """Name the file that a browser saves this response in. Browsers prefer `filename*`."""
    header = f'{disposition}; filename="{secure_filename(name)}"'
    if not name.isascii():
        header += f"; filename*=UTF-8''{quote(_NOT_IN_FILE_NAMES.sub('_', name).strip('._'))}"
    response.headers["Content-Disposition"] = header
    return response


def _chunks(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in rows:
        writer.writerow(map(as_cell, row))
        if buffer.tell() >= _CSV_CHUNK_CHARACTERS:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()
