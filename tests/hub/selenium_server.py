"""Selenium Server's own node, with Chromium."""

import json

from harness.browsers import installed
from harness.event_bus import SECRET
from harness.hub import bus_flags
from harness.selenium_jvm import SeleniumServer


class RealNode(SeleniumServer):
    """It has one slot for Chromium. Without a `bus`, the flags must say where the hub is."""

    def __init__(self, parent, bus, *flags, stereotype=None, wrapper=()):
        driver = ["display-name=chrome", "max-sessions=1", f"webdriver-executable={installed('chromedriver')}"]
        driver.append("stereotype=" + json.dumps({"browserName": "chrome"} | (stereotype or {})))
        own = ["--detect-drivers", "false", "--selenium-manager", "false", "--enable-managed-downloads", "true"]
        own += ["--register-cycle", "1", "--driver-configuration", *driver]
        own += [*bus_flags(bus), "--registration-secret", SECRET] if bus else []
        super().__init__(parent, "node", *own, *flags, wrapper=wrapper)
        self.pool = f"node@127.0.0.1:{self.port}"

    def wait_until_added(self):
        self.wait_for_log("Node has been added")
