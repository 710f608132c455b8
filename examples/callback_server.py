"""A callback server for pso-service. Run: python3 callback_server.py [PORT [ADDRESS]]"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def objective(x: float, y: float) -> float | None:
    """Put your own function here. Return None to mark a point as invalid."""
    return (x - 1) ** 2 + (y + 2) ** 2


class Evaluator(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        try:
            values = [objective(*point) for point in request["points"]]
            status, body = 200, json.dumps({"values": values})
        except Exception as error:  # A 5xx makes the service send the same points again.
            status, body = 500, repr(error)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())


port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
address = sys.argv[2] if len(sys.argv) > 2 else "127.0.0.1"
ThreadingHTTPServer.request_queue_size = 256
ThreadingHTTPServer((address, port), Evaluator).serve_forever()
