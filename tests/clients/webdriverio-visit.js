// Opens the test page with WebdriverIO, clicks, saves a screenshot and prints what the page says.
// Usage: node webdriverio-visit.js ROUTER_URL PAGE_URL SCREENSHOT [CHROMIUM_FLAG...]
import { remote } from "webdriverio";

const [routerUrl, pageUrl, screenshot, ...flags] = process.argv.slice(2);
const { hostname, port, pathname } = new URL(routerUrl);

const browser = await remote({
  hostname,
  port: Number(port),
  path: pathname,
  logLevel: "silent",
  connectionRetryCount: 0,
  capabilities: { browserName: "chrome", "goog:chromeOptions": { args: flags } },
});
try {
  await browser.url(pageUrl);
  await browser.$("button").click();
  await browser.saveScreenshot(screenshot);
  console.log(await browser.$("output").getText());
} finally {
  await browser.deleteSession();
}
