"""A callback server for fitting an epidemic model to daily case counts. It needs scipy.

The counts are synthetic. They are the model's own output, rounded, for a contact rate of 1.7 per
day, a recovery rate of 0.45 per day, and 3 first cases among 800 people.

Run: python calibrate.py [PORT]
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
from scipy.integrate import solve_ivp

PEOPLE = 800
ILL = np.array([10, 34, 99, 215, 301, 293, 235, 172, 121, 83, 56, 38, 25, 17])  # on days 1 to 14


def misfit(contact: float, recovery: float, first_cases: int) -> float | None:
    """Return the root mean square error of an SIR model, or None if it cannot be integrated."""

    def derivatives(_day: float, state: tuple[float, float]) -> tuple[float, float]:
        susceptible, ill = state
        infections = contact * susceptible * ill / PEOPLE
        return -infections, infections - recovery * ill

    start, days = (PEOPLE - first_cases, first_cases), np.arange(1, len(ILL) + 1)
    solution = solve_ivp(derivatives, (0, len(ILL)), start, "LSODA", days, rtol=1e-6)
    return float(np.sqrt(np.mean((solution.y[1] - ILL) ** 2))) if solution.success else None


class Evaluator(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        values = [misfit(**point) for point in request["points"]]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"values": values}).encode())


port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
HTTPServer(("127.0.0.1", port), Evaluator).serve_forever()
