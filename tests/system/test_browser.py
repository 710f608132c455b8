"""The dashboard in Chromium, against a real `up` with API keys."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.jobs import ENDLESS
from tests.support.stack import up
from tests.support.studies import STUDIES, STUDY

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PHONE = {"width": 360, "height": 700}

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no browser: install Debian's chromium")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data"), PSO_API_KEYS="owner:key") as running:
        running.http.headers = {"Authorization": "Bearer key"}
        yield running


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # Without this, Chromium contacts its vendor's hosts.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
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
    blocker = service.submit(ENDLESS)  # so that the page loads before the job has ended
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
    page.get_by_role("button", name="Submit").click()

    expect(page.locator("main")).to_have_attribute("data-live", "")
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
    page.set_viewport_size(PHONE)
    page.emulate_media(color_scheme="dark")
    for where in ("/", "/new", f"/jobs/{job['id']}", f"/studies/{study['id']}"):
        page.goto(where)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], where
        expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 26)")
    assert plot_is_drawn(page)
    assert "width=360&theme=dark" in page.locator("picture img").first.evaluate("i => i.currentSrc")
