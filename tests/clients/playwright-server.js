// Serves one Chromium at /playwright/chrome/stable until SIGTERM.
// Usage: node playwright-server.js PORT CHROMIUM_PATH [CHROMIUM_FLAG...]
import { chromium } from "playwright-core";

const [port, executablePath, ...args] = process.argv.slice(2);

const server = await chromium.launchServer({
  executablePath,
  args,
  host: "127.0.0.1",
  port: Number(port),
  wsPath: "/playwright/chrome/stable",
  handleSIGTERM: false,
});
process.once("SIGTERM", () => server.kill());
