"""Reads the dashboard's pages and plots as the server renders them, and makes jobs to show."""

import html
import json
import re
import shlex
from xml.etree import ElementTree

from tests.support.jobs import EXTERNAL

MIXED_VARIABLES = [
    {"name": "rate", "min": 1e-5, "max": 1, "scale": "log"},
    {"name": "solver", "choices": ["cg", "lu"]},
    {"name": "precondition", "type": "boolean", "when": {"solver": "cg"}},
    {"name": "width", "min": 0, "max": 9},
]
MIXED = EXTERNAL | {
    "problem": {
        "external": {},
        "variables": MIXED_VARIABLES,
        "objectives": [{"name": "loss"}],
        "constraints": [{"name": "stress", "max": 6}],
    },
    "variant": "random",
    "parameters": {"swarm_size": 10},
    "stop": {"max_evaluations": 50},
    "history": [
        {
            "point": {"rate": 0.5, "solver": "lu", "width": width},
            "value": {"loss": loss, "stress": 1},
        }
        for width, loss in [(1, 0.5), (20, 1e-9)]
    ],
}


def mixed(point):
    """It has infeasible and invalid points, and `info`."""
    outputs = {"loss": point["rate"], "stress": point["width"], "log": "<b>converged</b>"}
    return outputs if point["width"] < 8 else None


def path(job):
    return job["links"]["self"].removeprefix("/v1")


def read(api, where, status=200, **options):
    """Return the page's text, after checking that it has no extra script and no external URL."""
    response = api.get(where, **options)
    assert (response.status_code, response.mimetype) == (status, "text/html")
    assert response.text.count("<script") == 1
    urls = re.findall(r'(?:href|src|srcset|action)="(.*?)"', response.text)
    assert all(url[0] == "/" != url[1:2] for url in urls)
    return _text(response.text)


def rows(api, where, name):
    """Return the rows of the table with this name, each as a dict by heading."""
    found = re.findall(rf'<tr id="{name}-.*?</tr>', api.get(where).text, re.DOTALL)
    cells = (re.findall(r'data-heading="(.*?)".*?>(.*?)</td>', row, re.DOTALL) for row in found)
    return [{html.unescape(heading): _text(cell) for heading, cell in row} for row in cells]


def curl_body(text):
    return json.loads(shlex.split(re.search(r"curl .*}'", text)[0])[-1])


def plot_texts(api, job, query=""):
    response = api.get(f"{job['links']['plot']}?{query}")
    assert (response.status_code, response.mimetype) == (200, "image/svg+xml")
    return [node.text for node in ElementTree.fromstring(response.data).findall(".//{*}text")]


def _text(markup):
    return " ".join(html.unescape(re.sub(r"<.*?>", " ", markup, flags=re.DOTALL)).split())
