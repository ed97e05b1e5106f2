// What an empty fleet shows: how to point a test at it.

import { routerUrl } from "./api.js";
import { h } from "./dom.js";

/** @import { Account, Browser, Quota } from "./api.js" */

/** @type {Record<string, string | undefined>} */
const SELENIUM_OPTIONS = { firefox: "FirefoxOptions", microsoftedge: "EdgeOptions", safari: "SafariOptions" };
/** @type {Record<string, string | undefined>} */
const PLAYWRIGHT_ENGINES = { firefox: "firefox", webkit: "webkit" };

/** @param {string} path @param {string | null} user Null where guests are let in. */
function address(path, user) {
  const url = routerUrl(path);
  if (user !== null) Object.assign(url, { username: user, password: "PASSWORD" });
  return url.href;
}

/** @param {string} browser @param {string | null} user */
const selenium = (browser, user) => `from selenium import webdriver

options = webdriver.${SELENIUM_OPTIONS[browser.toLowerCase()] ?? "ChromeOptions"}()
options.set_capability("se:name", "my first test")
driver = webdriver.Remote("${address("wd/hub", user)}", options=options)`;

/** @param {Browser} browser @param {string | null} user */
function playwright({ name, versions }, user) {
  const url = address(`playwright/${name}/${versions[0] ?? "stable"}?name=my-first-test`, user).replace("http", "ws");
  return `const browser = await ${PLAYWRIGHT_ENGINES[name] ?? "chromium"}.connect(\n  "${url}",\n);`;
}

/** @param {string} title @param {string} code */
const example = (title, code) => h("figure", {}, h("figcaption", {}, title), h("pre", {}, code));

/** @param {Account} account @param {Quota} quota */
export function welcome(account, quota) {
  const user = account.user ?? (quota.guest ? null : "USER");
  const browsers = quota.catalog?.browsers ?? [];
  const [forSelenium, forPlaywright] = ["webdriver", "playwright"].map((protocol) =>
    browsers.find((browser) => browser.protocols.includes(protocol)),
  );
  const offers = browsers.map(({ name, versions }) => h("span.tag", {}, `${name} ${versions.join(", ")}`.trim()));
  return h(
    "div.welcome",
    {},
    h("h3", {}, "No sessions are running"),
    h("p.muted", {}, "Point a test at this address, and it will appear here."),
    (forSelenium || !forPlaywright) && example("Selenium for Python", selenium(forSelenium?.name ?? "", user)),
    forPlaywright ? example("Playwright", playwright(forPlaywright, user)) : null,
    offers.length > 0 && h("p.labels", {}, h("span.muted", {}, "On offer"), ...offers),
  );
}
