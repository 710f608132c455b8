"""A real callback server on loopback, which logs its calls and misbehaves on request."""

import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def sphere(point):
    return float(sum(x * x for x in point))


def cost_and_yield(point):
    """Minimize the first and maximize the second. The Pareto set runs from (0, 0) to (2, 2)."""
    return [sphere(point), -sphere([x - 2 for x in point])]


def reply(results):
    """Build a reply's body. A result with constraints is a tuple, as for `pso.minimize`."""
    if not any(isinstance(result, tuple) for result in results):
        return {"values": results}
    values, constraints = zip(*(result or (None, None) for result in results), strict=True)
    return {"values": values, "constraints": constraints}


class Evaluator(ThreadingHTTPServer):
    """Set `objective`, or set `intercept` to a function of the handler and the call's number.

    If that returns (status, body) or (status, body, headers), it is the answer. If it returns
    False, the connection is dropped. If it returns None, the points are evaluated as usual.
    """

    request_queue_size = 256

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.objective = sphere
        self.intercept = lambda handler, number: None
        self.calls = []  # the requests, with their headers
        self.answered = []  # (id, point, value)
        self.at_once = self.most_at_once = 0
        self.lock = threading.Lock()
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    @property
    def sent_ids(self):
        return [point_id for call in self.calls for point_id in call["ids"]]

    def problem(self, **callback):
        return {"callback": {"url": self.url, **callback}, "bounds": [[-5, 5]] * 2}

    def job(self, budget=100, **callback):
        """Return the request for a small, seeded job."""
        return {
            "problem": self.problem(**callback),
            "variant": "constriction",
            "parameters": {"swarm_size": 20},
            "stop": {"max_evaluations": budget},
            "seed": 0,
        }

    def pause(self, seconds):
        self.closing.wait(seconds)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        with suppress(OSError):  # the service closed the connection
            super().handle()

    def do_POST(self):
        server = self.server
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.call = json.loads(body)
        with server.lock:
            members = self.call if isinstance(self.call, dict) else {}
            server.calls.append(
                {**members, "headers": self.headers, "path": self.path, "body": body}
            )
            number = len(server.calls)
            server.at_once += 1
            server.most_at_once = max(server.most_at_once, server.at_once)
        try:
            answer = server.intercept(self, number)
            answer = self._evaluate() if answer is None else answer
        finally:
            with server.lock:
                server.at_once -= 1
        if answer:
            self._answer(*answer)
        else:
            self.close_connection = True

    def _evaluate(self):
        values = [self.server.objective(point) for point in self.call["points"]]
        self.server.answered.extend(zip(self.call["ids"], self.call["points"], values, strict=True))
        return 200, json.dumps(reply(values))

    def _answer(self, status, body, headers=None):
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def receiver():
    """Return a server for webhooks. Its `calls` are the documents that it received."""
    server = Evaluator()
    server.intercept = lambda *_: (204, "")
    return server
