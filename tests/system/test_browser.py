"""The dashboard in Chromium and in Firefox, against a real `up` with API keys."""

import json
import re
from contextlib import ExitStack
from functools import cache, partial
from urllib.parse import quote

import pytest
from selenium.webdriver.common.keys import Keys

from benchmarks.live import browsers
from tests.support import production
from tests.support.browser import Page
from tests.support.jobs import ENDLESS, EXTERNAL, FRONT, TINY
from tests.support.stack import up
from tests.support.studies import STUDIES, STUDY
from tests.support.waiting import eventually

BEHIND_PROXY = {"PSO_TRUSTED_PROXIES": "127.0.0.1"}
ELSEWHERE = "location /elsewhere { default_type text/html; return 200 'another site'; } "
PHONE = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data"), PSO_API_KEYS="owner:key", **BEHIND_PROXY) as running:
        running.http.headers = {"Authorization": "Bearer key"}
        yield running


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def started(downloads):
    """Yield a function that returns a browser by its name, and starts each only once."""
    with ExitStack() as stack:

        @cache
        def start(name):
            if not all(browsers.PROGRAMS[name]):
                pytest.skip(f"{name} or its driver is not installed; .ci/run installs both")
            return stack.enter_context(getattr(browsers, name)(downloads))

        yield start


def signed_in(driver, service):
    """Yield a page. Any console message of Chromium, such as a CSP violation, fails the test."""
    page = Page(driver, service.url)
    page.open("/static/icon.svg")
    driver.delete_all_cookies()
    page.open("/")
    page.sign_in("key")
    log = partial(driver.get_log, "browser") if driver.name == "chrome" else list
    log()
    yield page
    assert [
        entry for entry in log() if not re.search("status of (401|422)", entry["message"])
    ] == []


@pytest.fixture(params=list(browsers.PROGRAMS))
def page(request, started, service):
    yield from signed_in(started(request.param), service)


@pytest.fixture
def chromium(started, service):
    """Only Chromium can act as another screen."""
    yield from signed_in(driver := started("chromium"), service)
    driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": []})


def use_screen(page, screen):
    page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def downloaded(downloads, pattern):
    def whole():
        is_writing = any(each.suffix in (".part", ".crdownload") for each in downloads.iterdir())
        return not is_writing and next((each.read_text() for each in downloads.glob(pattern)), None)

    return eventually(whole)


def test_the_form_submits_a_job_and_its_page_sees_it_finish(page, service, downloads):
    page.click("New job")
    page.choose("problem.benchmark", "ackley")
    page.expect("#curl", '"ackley"')
    page.choose("variant", "dpso")
    page.expect("#curl", '"dpso"')
    page.click("Parameters")
    page.fill("parameters.c_low", "11")
    page.expect(".fault", "from 0 to 10")
    page.fill("parameters.c_low", "0.5")
    page.fill("stop.max_evaluations", "400,000")
    page.fill("name", "<script>Maß</script>")
    page.expect("#curl", "</script>")
    page.expect("#curl", '"parameters": {"c_low": 0.5}')
    blocker = service.submit(ENDLESS)  # so that the page loads before the job has ended
    page.click("Submit")

    page.find("main[data-live='1500']")
    service.request("DELETE", blocker["links"]["self"])
    page.expect(".status", "succeeded")
    assert page.texts("h1") == ["<script>Maß</script>"]
    page.expect("#facts", "400,000")
    assert page.plot_is_drawn()
    page.click("Trace (CSV)")
    job_id = page.driver.current_url.rpartition("/")[2]
    assert downloaded(downloads, f"*Maß*{job_id}-trace.csv").startswith("iteration,evaluations")


def test_a_forms_controls_agree_with_its_request_after_any_order_of_edits(page):
    page.open("/new?variant=ldiw")
    page.click("Parameters")
    page.choose("parameters.topology", "ring")
    page.expect("#curl", '"topology": "ring"')
    for variant, topology in [("ring", "ring"), ("ldiw", "global")]:
        page.choose("variant", variant)
        page.expect("#curl", f'"variant": "{variant}"}}')
        assert page.chosen("parameters.topology") == topology


def test_a_studys_select_follows_the_problem_that_is_clicked_in_its_table(page, service):
    problems = [{"benchmark": name, "dimensions": 2} for name in ("sphere", "ackley", "griewank")]
    study = service.request("POST", f"{STUDIES}?wait=60", STUDY | {"problems": problems}).json()
    page.open(f"/studies/{study['id']}")
    page.choose("problem", "Problem 1: ackley, 2 variables")
    page.expect("#summary h2", "ackley")
    for name in ("griewank", "ackley", "sphere"):
        page.click(f"{name}, 2 variables")
        page.expect("#summary h2", name)
        assert name in page.chosen("problem")
    # Back comes before the reply to this choice.
    change = "arguments[0].dispatchEvent(new Event('change', {bubbles: true}))"
    page.run(f"(arguments[0].value = 2, {change}, history.back())", page.control("problem"))
    page.until(lambda: "sphere" in page.chosen("problem"))


def test_a_running_job_is_cancelled_from_its_page(page, service):
    job = service.submit(ENDLESS | {"name": f"endless in {page.driver.name}"})
    page.click(job["name"])  # It appears without a reload.
    page.click("Cancel")
    page.expect("#heading .status", "cancelled")
    assert service.job(job)["status"] == "cancelled"


def test_every_page_fits_a_phone_and_follows_its_dark_mode(chromium, service):
    long = {"name": "w" * 300, "labels": {"k" * 100: "v" * 100}}
    variants = [{"variant": "ldiw", "name": letter * 100} for letter in "abc"]
    study = service.request(
        "POST", f"{STUDIES}?wait=60", STUDY | long | {"variants": variants}
    ).json()
    job = service.solve(long | {"problem": {"benchmark": "dtlz2"}, "stop": {"max_evaluations": 99}})
    told = service.submit(EXTERNAL | long | {"history": [{"point": [1, 2], "value": 3}]})
    service.request("PATCH", f"{told['links']['evaluations']}/1", {"note": "n" * 1000})
    service.request("PATCH", f"{told['links']['evaluations']}/1", {"value": 4})
    records = [f"/jobs/{told['id']}/evaluations/1", f"/jobs/{job['id']}", f"/jobs/{told['id']}"]
    use_screen(chromium, PHONE)
    dark = {"name": "prefers-color-scheme", "value": "dark"}
    chromium.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [dark]})
    for where in ("/", "/new", "/new-study", *records, f"/studies/{study['id']}"):
        chromium.open(where)
        assert chromium.run("document.documentElement.scrollWidth") <= PHONE["width"], where
        assert chromium.run("getComputedStyle(document.body).backgroundColor") == "rgb(15, 19, 26)"
    assert chromium.plot_is_drawn()
    assert "width=340&theme=dark" in chromium.find("picture img").get_property("currentSrc")


def test_ten_variants_stand_side_by_side_on_a_wide_screen(chromium, service):
    variants = [{"variant": "ldiw", "name": f"candidate_{n}"} for n in range(10)]
    study = service.request("POST", f"{STUDIES}?wait=60", STUDY | {"variants": variants}).json()
    use_screen(chromium, PHONE | {"width": 1920, "mobile": False})
    chromium.open(f"/studies/{study['id']}")
    assert chromium.run("document.documentElement.scrollWidth") <= 1920
    for card in ("#conclusion", "#significance"):
        assert chromium.find(f"{card} thead").is_displayed()
        box = chromium.find(f"{card} .scroll")
        assert box.get_property("scrollWidth") <= box.get_property("clientWidth")


def test_two_clicks_submit_one_job_and_back_shows_the_form_as_it_was(page, service):
    name = f"twice in {page.driver.name}"
    page.open("/new?problem.benchmark=ackley")
    page.choose("variant", "dpso")
    page.expect("#curl", '"dpso"')
    page.click("Parameters")
    for path, text in [
        ("parameters.swarm_size", "12"),
        ("stop.max_evaluations", "60"),
        ("name", name),
    ]:
        page.fill(path, text)
    # This is a first click whose response is slow, so that the form stays on the screen.
    body = "new URLSearchParams(new FormData(arguments[0]))"
    page.run(f"fetch('/new', {{method: 'POST', body: {body}}}).then(() => 0)", page.find("#job"))
    page.expect("#curl", name)
    page.click("Submit")
    page.expect("h1", name)
    assert len(service.get(f"/v1/jobs?q={quote(name)}")["rows"]) == 1
    page.driver.back()
    page.until(lambda: page.control("parameters.swarm_size").get_property("value") == "12")
    page.expect("#curl", '"ackley"}, "variant": "dpso", "parameters": {"swarm_size": 12}')
    page.until(lambda: page.chosen("variant") == "dpso")


def test_filters_keep_the_focus_and_agree_with_the_list_after_back(page, service):
    older, newer = (f"{age} in {page.driver.name}" for age in ("older", "newer"))
    service.solve(TINY | {"name": older})
    page.named(older)
    (status := page.control("status")).send_keys(Keys.DOWN)
    page.until(lambda: older not in page.texts(".what a"))
    assert page.has_focus(status)
    page.driver.back()
    page.until(lambda: page.chosen("status") == "Any status")
    page.fill("q", "half typed")
    page.run("arguments[0].focus()", page.named(older))
    service.solve(TINY | {"name": newer})
    page.named(newer)
    assert page.control("q").get_property("value") == "half typed"
    page.driver.switch_to.active_element.send_keys(Keys.ENTER)
    page.expect("h1", older)


def test_an_ended_jobs_page_follows_a_resume_and_can_resume_and_delete_it(page, service):
    job = service.solve(TINY)
    page.open("/?status=succeeded")
    page.find(f"#entry-{job['id']} a").click()
    page.named("Resume")
    service.request(
        "POST", f"{job['links']['self']}/resume?wait=30", {"stop": {"max_evaluations": 440}}
    )
    page.expect("#facts", "440")
    page.fill("evaluations", f"120{Keys.ENTER}")
    page.expect("#facts", "560")
    page.click("Delete")
    page.expect("h1", "Delete this job?")
    page.click("Delete")
    assert page.chosen("status") == "succeeded"
    assert service.request("GET", job["links"]["self"]).status == 404


def test_a_form_that_is_filled_in_when_the_session_ends_is_sent_after_the_sign_in(page, service):
    job = service.solve(TINY)
    page.open(f"/jobs/{job['id']}")
    page.fill("evaluations", "1,000")
    page.driver.delete_all_cookies()
    page.until(page.find("#signed-out").is_displayed)
    page.click("Resume")
    page.sign_in("key")
    page.expect("#facts", "1,200")


def test_a_running_jobs_table_grows_while_the_focus_stays(page, service):
    job = service.submit(EXTERNAL)
    ids = eventually(
        lambda: service.request("POST", job["links"]["ask"], {"count": 3}).json()["ids"]
    )
    service.request("POST", job["links"]["tell"], {"ids": ids[:1], "values": [7]})
    page.open(f"/jobs/{job['id']}")
    page.until(lambda: len(page.texts("#pending tbody tr")) == 2)
    (link := page.named("In order")).send_keys(Keys.ENTER)
    service.request("POST", job["links"]["tell"], {"ids": ids[1:2], "values": [3]})
    page.until(lambda: page.texts("#evaluations [data-heading=value]") == ["7", "3"])
    page.until(lambda: len(page.texts("#pending tbody tr")) == 1)
    assert page.has_focus(link)


def test_a_row_is_corrected_from_the_jobs_page_and_the_job_is_exported(page, service, downloads):
    history = [{"point": [1, 2], "value": -157}, {"point": [2, 2], "value": 8}]
    job = service.submit(EXTERNAL | {"history": history})
    page.open(f"/jobs/{job['id']}")
    page.click("correct")
    page.fill("output.0", "15.7")
    page.fill("note", "<b>a typo</b>")
    page.click("Save")
    page.expect("#best", "8 minimized")
    page.expect("#evaluations", "<b>a typo</b>")
    page.click("Export the job (JSON)")
    exported = json.loads(downloaded(downloads, f"*{job['id']}-export.json"))
    assert [row["value"] for row in exported["history"]] == [15.7, 8]


def test_a_point_of_a_front_is_picked_in_the_plot_or_by_keyboard_and_comes_into_view(page, service):
    job = service.solve(FRONT | {"seed": 0})
    front = service.get(job["links"]["result"])["front"]
    page.open(f"/jobs/{job['id']}")
    page.find("#front a:last-of-type circle").click()
    page.expect("#picked", str(front[-1]["point"][0]))
    page.until(lambda: page.is_in_view("#picked"))
    page.find("#points tr:nth-child(2) a").send_keys(Keys.ENTER)
    page.expect("#picked", f"{front[1]['values'][1]:.10g}")
    page.driver.back()
    page.expect("#picked h2", f"Point {len(front)}")


def test_a_study_is_started_from_its_form_and_a_run_leads_to_its_best_point(page):
    page.click("New study")
    page.find("[value=dpso]").click()
    for path, text in [("runs", "2"), ("stop.max_evaluations", "80"), ("problem.dimensions", "2")]:
        page.fill(path, text)
    page.click("Submit")
    page.until(lambda: page.texts("#conclusion th") == ["problem", "ldiw", "random"])
    page.find("#runs tbody tr:last-child a").click()
    page.until(lambda: page.texts("#best dt") == ["x0", "x1", "value"])


def test_on_a_phone_a_fault_is_in_view_and_no_number_is_cut_off(chromium, service):
    job = service.solve(FRONT | {"problem": {"benchmark": "dtlz2"}})
    use_screen(chromium, PHONE)
    chromium.open(f"/jobs/{job['id']}")
    box = chromium.find("#points .scroll")
    assert box.get_property("scrollWidth") <= box.get_property("clientWidth")
    chromium.open("/docs")
    assert chromium.is_in_view("nav a")
    assert chromium.run("document.documentElement.scrollWidth") <= PHONE["width"]
    chromium.open("/new?stop.max_evaluations=abc")
    chromium.click("Submit")
    chromium.find("[autofocus]")
    chromium.until(lambda: chromium.is_in_view(".fault:not(:empty)"))


@production.needs_nginx
def test_behind_a_tls_proxy_another_site_can_link_to_a_job_but_not_delete_it(
    started, service, tmp_path
):
    job = service.solve(TINY | {"name": "linked"})
    server = production.recipe_server(tmp_path, service.url)
    server = server.replace("location /pso/", f"{ELSEWHERE} location /pso/")
    with production.nginx(tmp_path, server) as port:
        page = Page(started("chromium"), "https://")
        page.driver.execute_cdp_cmd("Network.clearBrowserCookies", {})
        page.open(address := f"127.0.0.1:{port}/pso/jobs/{job['id']}")
        page.sign_in("key")
        assert page.texts("h1") == ["linked"]
        assert page.plot_is_drawn()
        form = f'<form method="post" action="//{address}/delete"><button>delete</button></form>'
        for control, heading in [("open", "linked"), ("delete", "Sign in")]:
            page.open(f"localhost:{port}/elsewhere")
            page.run(
                "document.body.innerHTML = arguments[0]", f'<a href="//{address}">open</a> {form}'
            )
            page.click(control)
            page.expect("h1", heading)
        page.sign_in("key")
        page.driver.get("about:blank")
    assert service.job(job)["name"] == "linked"
