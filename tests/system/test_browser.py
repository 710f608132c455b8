"""The dashboard in Chromium, against a real `up` with API keys."""

import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import production
from tests.support.jobs import ENDLESS, EXTERNAL, FRONT, TINY
from tests.support.stack import up
from tests.support.studies import STUDIES, STUDY
from tests.support.waiting import eventually

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
BEHIND_PROXY = {"PSO_TRUSTED_PROXIES": "127.0.0.1"}
ELSEWHERE = "location /elsewhere { default_type text/html; return 200 'another site'; } "
PHONE = {"width": 360, "height": 700}

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no browser: install Debian's chromium")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data"), PSO_API_KEYS="owner:key", **BEHIND_PROXY) as running:
        running.http.headers = {"Authorization": "Bearer key"}
        yield running


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # Without this, Chromium contacts its vendor's hosts.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[offline])


@pytest.fixture
def page(browser, service):
    """Yield a signed-in page. Any console message, such as a CSP violation, fails the test."""
    with browser.new_context(base_url=service.url) as context:
        page, errors = context.new_page(), []
        page.goto("/")
        page.get_by_label("API key").fill("key")
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        yield page
    assert errors == []


def plot_is_drawn(page):
    return page.locator("picture img").first.evaluate(
        "image => image.decode().then(() => image.naturalWidth > 0)"
    )


def test_the_form_submits_a_job_and_its_page_sees_it_finish(page, service):
    page.get_by_role("link", name="New job").click()
    page.locator("[name='problem.benchmark']").select_option("ackley")
    expect(page.locator("#curl")).to_contain_text('"ackley"')
    page.locator("[name=variant]").select_option("dpso")
    expect(page.locator("#curl")).to_contain_text('"dpso"')
    page.get_by_text("Parameters").click()
    page.get_by_label("c_low").fill("11")
    expect(page.locator(".fault:not(:empty)")).to_contain_text("from 0 to 10")
    page.get_by_label("c_low").fill("0.5")
    page.get_by_label("Evaluations").fill("4e5")
    page.get_by_label("Name").fill("<script>alert(1)</script>")
    expect(page.locator("#curl")).to_contain_text('"parameters": {"c_low": 0.5}')
    blocker = service.submit(ENDLESS)  # so that the page loads before the job has ended
    page.get_by_role("button", name="Submit").click()

    expect(page.locator("main")).to_have_attribute("data-live", "1500")
    service.request("DELETE", blocker["links"]["self"])
    expect(page.locator(".status")).to_have_text("succeeded")
    expect(page.locator("h1")).to_have_text("<script>alert(1)</script>")
    expect(page.locator("#facts")).to_contain_text("400,000")
    assert plot_is_drawn(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Trace (CSV)").click()
    assert download.value.path().read_text().startswith("iteration,evaluations")


def test_a_running_job_is_cancelled_from_its_page(page, service):
    job = service.submit(ENDLESS | {"name": "endless"})
    page.get_by_role("link", name="endless").click()  # it appears without a reload
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator(".status")).to_have_text("cancelled")
    assert service.job(job)["status"] == "cancelled"


def test_every_page_fits_a_phone_and_follows_its_dark_mode(page, service):
    long = {"name": "w" * 300, "labels": {"k" * 100: "v" * 100}}
    variants = [{"variant": "ldiw", "name": letter * 100} for letter in "abc"]
    study = service.request(
        "POST", f"{STUDIES}?wait=60", STUDY | long | {"variants": variants}
    ).json()
    job = service.solve(long | {"problem": {"benchmark": "dtlz2"}, "stop": {"max_evaluations": 99}})
    told = service.submit(EXTERNAL | long | {"history": [{"point": [1, 2], "value": 3}]})
    service.request("PATCH", f"{told['links']['evaluations']}/1", {"note": "n" * 1000})
    service.request("PATCH", f"{told['links']['evaluations']}/1", {"value": 4})
    row, records = (
        f"/jobs/{told['id']}/evaluations/1",
        (f"/jobs/{job['id']}", f"/jobs/{told['id']}"),
    )
    page.set_viewport_size(PHONE)
    page.emulate_media(color_scheme="dark")
    for where in ("/", "/new", "/new-study", row, *records, f"/studies/{study['id']}"):
        page.goto(where)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], where
        expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 26)")
    assert plot_is_drawn(page)
    assert "width=340&theme=dark" in page.locator("picture img").first.evaluate("i => i.currentSrc")


def names(service, search):
    return [job["name"] for job in service.get(f"/v1/jobs?q={search}")["rows"]]


def test_two_clicks_submit_one_job_and_back_shows_the_form_as_it_was(page, service):
    page.goto("/new")
    page.locator("[name='problem.benchmark']").select_option("ackley")
    page.locator("[name=variant]").select_option("dpso")
    page.get_by_text("Parameters").click()
    expect(page.get_by_label("c_low")).to_be_visible()
    for label, text in [("swarm_size", "12"), ("Evaluations", "60"), ("Name", "clicked twice")]:
        page.get_by_label(label).first.fill(text)

    def lose_the_response(route):
        """The form then stays on the screen, as it does while a response is slow."""
        route.fetch(max_redirects=0)
        route.fulfill(status=204)

    page.route("**/new", lose_the_response, times=1)
    submit = page.get_by_role("button", name="Submit")
    with page.expect_response("**/new"):
        submit.click()
    assert names(service, "clicked") == ["clicked twice"]
    submit.click()
    expect(page.locator("h1")).to_have_text("clicked twice")
    assert names(service, "clicked") == ["clicked twice"]
    page.go_back()
    expect(page.locator("[name=variant]")).to_have_value("dpso")
    expect(page.get_by_label("swarm_size")).to_have_value("12")
    expect(page.locator("#curl")).to_contain_text(
        '"ackley"}, "variant": "dpso", "parameters": {"swarm_size": 12}'
    )


def test_filters_keep_the_focus_and_agree_with_the_list_after_back(page, service):
    service.solve(TINY | {"name": "focused"})
    link, status = page.get_by_role("link", name="focused"), page.get_by_label("Status")
    status.focus()
    page.keyboard.press("ArrowDown")
    expect(link).to_have_count(0)
    expect(status).to_be_focused()
    page.go_back()
    expect(status).to_have_value("")
    link.focus()
    service.solve(TINY | {"name": "newer"})
    expect(page.get_by_role("link", name="newer")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("focused")


def test_an_ended_jobs_page_follows_a_resume_and_can_resume_and_delete_it(page, service):
    job = service.solve(TINY)
    page.goto(f"/jobs/{job['id']}")
    page.get_by_label("Further evaluations").fill("120")
    service.request(
        "POST", f"{job['links']['self']}/resume?wait=30", {"stop": {"max_evaluations": 440}}
    )
    expect(page.locator("#facts")).to_contain_text("440")
    page.get_by_label("Further evaluations").fill("120")
    page.keyboard.press("Enter")
    expect(page.locator("#facts")).to_contain_text("560")
    page.get_by_role("link", name="Delete").click()
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_label("Status")).to_be_visible()
    assert service.request("GET", job["links"]["self"]).status == 404


def test_a_running_jobs_table_grows_while_the_focus_stays(page, service):
    job = service.submit(EXTERNAL)
    ids = eventually(
        lambda: service.request("POST", job["links"]["ask"], {"count": 3}).json()["ids"]
    )
    service.request("POST", job["links"]["tell"], {"ids": ids[:1], "values": [7]})
    page.goto(f"/jobs/{job['id']}")
    expect(page.locator("#pending tbody tr")).to_have_count(2)
    page.get_by_role("link", name="In order").press("Enter")
    service.request("POST", job["links"]["tell"], {"ids": ids[1:2], "values": [3]})
    expect(page.locator("#evaluations [data-heading=value]")).to_have_text(["7", "3"])
    expect(page.locator("#pending tbody tr")).to_have_count(1)
    expect(page.get_by_role("link", name="In order")).to_be_focused()


def test_a_row_is_corrected_from_the_jobs_page_and_the_job_is_exported(page, service):
    history = [{"point": [1, 2], "value": -157}, {"point": [2, 2], "value": 8}]
    page.goto(f"/jobs/{service.submit(EXTERNAL | {'history': history})['id']}")
    page.get_by_role("link", name="Correct").first.click()
    page.get_by_label("value").fill("15.7")
    page.get_by_label("Note").fill("<b>a typo</b>")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#best dd").last).to_have_text("8.0")
    expect(page.locator("#evaluations")).to_contain_text("<b>a typo</b>")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export").click()
    exported = json.loads(download.value.path().read_text())
    assert [row["value"] for row in exported["history"]] == [15.7, 8]


def test_a_point_of_a_front_is_picked_in_the_plot_or_by_keyboard(page, service):
    job = service.solve(FRONT | {"seed": 0})
    front = service.get(job["links"]["result"])["front"]
    page.goto(f"/jobs/{job['id']}")
    page.locator("#front a circle").last.click()
    expect(page.locator("#picked")).to_contain_text(str(front[-1]["point"][0]))
    page.locator("#points a").nth(1).press("Enter")
    expect(page.locator("#picked")).to_contain_text(str(front[1]["values"][1]))
    page.go_back()
    expect(page.locator("#picked h2")).to_have_text(f"Point {len(front)}")


def test_a_study_is_started_from_its_form_and_a_run_leads_to_its_best_point(page):
    page.get_by_role("link", name="New study").click()
    page.get_by_label("dpso").uncheck()
    for label, text in [("Runs of each", "2"), ("Evaluations", "80"), ("Variables", "2")]:
        page.get_by_label(label).first.fill(text)
    page.get_by_role("button", name="Submit").click()
    expect(page.locator("#conclusion th")).to_have_text(["problem", "ldiw", "random"])
    page.locator("#runs tbody a").last.click()
    expect(page.locator("#best dt")).to_have_text(["x0", "x1", "value"])


def test_on_a_phone_a_fault_is_in_view_and_no_number_is_cut_off(page, service):
    job = service.solve(FRONT | {"problem": {"benchmark": "dtlz2"}})
    page.set_viewport_size(PHONE)
    page.goto(f"/jobs/{job['id']}")
    assert page.locator("#points .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    page.goto("/docs")
    expect(page.get_by_role("link", name="All jobs and studies")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    other = page.context.new_page()  # the console of this one reports the status 422
    other.set_viewport_size(PHONE)
    other.goto("/new")
    other.get_by_label("Evaluations").fill("abc")
    with other.expect_navigation():
        other.get_by_role("button", name="Submit").click()
    expect(other.locator(".fault:not(:empty)")).to_be_in_viewport(ratio=1)


@production.needs_nginx
def test_behind_a_tls_proxy_another_site_can_link_to_a_job_but_not_delete_it(
    browser, service, tmp_path
):
    job = service.solve(TINY | {"name": "linked"})
    server = production.recipe_server(tmp_path, service.url)
    server = server.replace("location /pso/", f"{ELSEWHERE} location /pso/")
    with (
        production.nginx(tmp_path, server) as port,
        browser.new_context(ignore_https_errors=True) as context,
    ):
        page, address = context.new_page(), f"https://127.0.0.1:{port}/pso/jobs/{job['id']}"
        page.goto(address)
        page.get_by_label("API key").fill("key")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("linked")
        assert plot_is_drawn(page)
        for control, heading in [("a", "linked"), ("button", "Sign in")]:
            page.goto(f"https://localhost:{port}/elsewhere")
            form = f'<form method="post" action="{address}/delete"><button>delete</button></form>'
            page.set_content(f'<a href="{address}">open</a> {form}')
            page.locator(control).click()
            expect(page.locator("h1")).to_have_text(heading)
    assert service.job(job)["name"] == "linked"
