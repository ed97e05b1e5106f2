// Prints whether each router is ready, as WebdriverIO's status command reads it.
// Usage: node webdriverio-status.js ROUTER_URL...
// This is WebdriverIO's protocol layer, which can send that command with no browser.
import WebDriver from "webdriver";

for (const routerUrl of process.argv.slice(2)) {
  const { hostname, port, pathname } = new URL(routerUrl);
  const address = { protocol: "http", hostname, port: Number(port), path: pathname };
  const options = { ...address, logLevel: "silent", connectionRetryCount: 0 };
  const browser = WebDriver.attachToSession({ sessionId: "unused", capabilities: {}, ...options });
  console.log((await browser.status()).ready);
}
