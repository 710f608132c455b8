"""Starts an installed browser without a window, and keeps it from contacting any other host."""

import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.remote.webdriver import WebDriver

_TOOLS = Path(__file__).parents[2] / ".tools" / "geckodriver" / "bin"  # where .ci/run puts it
# For each browser: its program and its driver, or None for one that is not installed.
PROGRAMS = {
    "chromium": (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    ),
    "firefox": (
        shutil.which("firefox-esr") or shutil.which("firefox"),
        shutil.which("geckodriver") or shutil.which("geckodriver", path=_TOOLS),
    ),
}


def chromium(downloads: Path | None = None) -> webdriver.Chrome:
    (program, driver), options = PROGRAMS["chromium"], webdriver.ChromeOptions()
    options.binary_location, options.accept_insecure_certs = program or "", True
    options.add_argument("--headless")
    options.add_argument("--window-size=1280,720")
    options.add_argument(
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
    )
    if os.geteuid() == 0:  # It does not start as root otherwise.
        options.add_argument("--no-sandbox")
    if downloads:
        options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def firefox(downloads: Path) -> WebDriver:
    (program, driver), options = PROGRAMS["firefox"], webdriver.FirefoxOptions()
    options.binary_location, options.accept_insecure_certs = program or "", True
    for argument in ("--headless", "--width=1280", "--height=720"):
        options.add_argument(argument)
    options.set_preference("network.dns.disabled", True)
    options.set_preference("browser.download.folderList", 2)  # This selects the next setting.
    options.set_preference("browser.download.dir", str(downloads))
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))
