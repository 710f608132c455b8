"""A stand-in for a web service that knows nothing of pso-service. It rates one set of settings.

Run: python3 examples/existing_endpoint.py [PORT]
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from math import log10


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        settings = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        rate, depth = settings["rate"], settings["depth"]
        if rate > 0.3:
            self.send_error(500, "The solver diverged")
            return
        loss = 0.1 + (log10(rate) + 2) ** 2 + 1 / depth
        self.send_response(200)
        self.end_headers()
        reply = {"metrics": {"loss": loss, "seconds": 1.5 * depth}, "host": "node-3"}
        self.wfile.write(json.dumps(reply).encode())


port = int(sys.argv[1]) if sys.argv[1:] else 9000
ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever()
