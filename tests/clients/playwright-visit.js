// Opens the test page with Playwright, clicks, saves a screenshot and prints what the page says.
// Usage: node playwright-visit.js WEBSOCKET_URL PAGE_URL SCREENSHOT [--over-cdp | --launch-options JSON]
import { chromium } from "playwright-core";

const [endpoint, pageUrl, screenshot, mode, launchOptions] = process.argv.slice(2);
const overCdp = mode === "--over-cdp";
const headers = launchOptions ? { "x-playwright-launch-options": launchOptions } : {};

const browser = await (overCdp ? chromium.connectOverCDP(endpoint) : chromium.connect(endpoint, { headers }));
try {
  // Over CDP the browser belongs to a WebDriver session, so drive the tab that it already has.
  const page = overCdp ? browser.contexts()[0].pages()[0] : await browser.newPage();
  await page.goto(pageUrl);
  await page.click("button");
  await page.screenshot({ path: screenshot });
  console.log(await page.textContent("output"));
} finally {
  await browser.close();
}
