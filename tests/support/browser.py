"""Acts on a page in a real browser as a person does, and waits for what the page should show."""

from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

_CHANGING = NoSuchElementException, StaleElementReferenceException


class Page:
    def __init__(self, driver, url):
        self.driver, self._url = driver, url

    def open(self, path):
        self.driver.get(self._url + path)

    def run(self, script, *arguments):
        return self.driver.execute_script(f"return {script}", *arguments)

    def until(self, condition, message=""):
        return WebDriverWait(self.driver, 60, 0.05, _CHANGING).until(lambda _: condition(), message)

    def find(self, selector):
        return self.until(lambda: self.driver.find_element(By.CSS_SELECTOR, selector), selector)

    def named(self, text):
        """Find a link, a button or a summary by its text."""
        query = f"//*[self::a or self::button or self::summary][normalize-space() = '{text}']"
        return self.until(lambda: self.driver.find_element(By.XPATH, query), text)

    def click(self, text):
        self.named(text).click()

    def control(self, name):
        return self.find(f"[name='{name}']")

    def fill(self, name, text):
        (control := self.control(name)).send_keys(Keys.CONTROL, "a")
        control.send_keys(text)

    def choose(self, name, text):
        Select(self.control(name)).select_by_visible_text(text)

    def chosen(self, name):
        return Select(self.control(name)).first_selected_option.text

    def texts(self, selector):
        script = "[...document.querySelectorAll(arguments[0])].map(each => each.textContent.trim())"
        return self.run(script, selector)

    def expect(self, selector, text):
        """Wait until an element holds this text."""
        self.until(lambda: text in " ".join(self.texts(selector)), f"{selector} lacks {text!r}")

    def has_focus(self, element):
        return self.driver.switch_to.active_element == element

    def is_in_view(self, selector):
        box = self.run("arguments[0].getBoundingClientRect()", self.find(selector))
        return box["top"] >= -1 and box["bottom"] <= self.run("innerHeight") + 1

    def plot_is_drawn(self):
        script = "arguments[0].decode().then(() => arguments[0].naturalWidth > 0, () => false)"
        return self.until(lambda: self.run(script, self.find("picture img")))

    def sign_in(self, key):
        self.control("key").send_keys(key, Keys.ENTER)
        self.named("Sign out")
