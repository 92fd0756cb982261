"""The live page as its reader finds it."""

from selenium.webdriver import ActionChains, Keys

from tests.servers import wait_for


class LivePage:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script
        self.resize(1280, 900)

    def open(self, url):
        self.driver.get(url)
        wait_for(lambda: self.text("#setup"))

    def resize(self, width, height, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": width < 500}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def texts(self, selector):
        """What is visible of each match."""
        return self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((node) => node.checkVisibility()).map((node) => node.innerText.trim())",
            selector,
        )

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def shows(self, selector, words):
        wait_for(lambda: words in self.text(selector))

    @property
    def health(self):
        return self.run("return document.getElementById('verdict').dataset.health")

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def tab_to(self, selector):
        """Reach a control with the Tab key alone."""
        for _ in range(30):
            self.press(Keys.TAB)
            if self.has_focus(selector):
                return
        raise AssertionError(f"Tab never reaches {selector}")

    def has_focus(self, selector):
        return self.run("return document.activeElement.matches(arguments[0])", selector)

    def inked(self, canvas):
        """The mean opacity of a canvas."""
        return self.run(
            "const c = document.querySelector(arguments[0]);"
            "const { data } = c.getContext('2d').getImageData(0, 0, c.width, c.height);"
            "const alphas = data.filter((_, i) => i % 4 === 3);"
            "return alphas.reduce((sum, alpha) => sum + alpha, 0) / 255 / alphas.length",
            canvas,
        )

    def faults(self):
        """Script errors and blocked requests. A controller that is away is not the page's fault."""
        return [
            entry["message"]
            for entry in self.driver.get_log("browser")
            if entry["level"] == "SEVERE"
            and not (entry["source"] == "network" and "api/v1/status" in entry["message"])
        ]
