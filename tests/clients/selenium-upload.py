"""Uploads a file, prints what the page read from it and the browser's profile, and then works until it is killed."""

import json
import sys
import time
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By

url, upload, *flags = sys.argv[1:]

options = webdriver.ChromeOptions()
options.set_capability("browserName", "Chrome")
options.browser_version = "stable"
for flag in flags:
    options.add_argument(flag)

driver = webdriver.Remote(url, options=options)
driver.get("data:text/html,<input type=file>")
field = driver.find_element(By.TAG_NAME, "input")
field.send_keys(upload)
# Where an upload fails, Selenium may pass the local path on in silence, and this browser could read that too.
Path(upload).unlink()
text = driver.execute_script("return arguments[0].files[0].text()", field)
print(json.dumps({"text": text, "profile": driver.capabilities["chrome"]["userDataDir"]}), flush=True)

while True:
    driver.execute_script("")
    time.sleep(0.2)
