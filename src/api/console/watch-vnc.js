// Watching by VNC. noVNC is the package of the router's machine, and is loaded only now.

import { pageUrl } from "./api.js";
import { NO_ANSWER, NOT_OFFERED, PATIENCE_MS } from "./watch-socket.js";

/** @import { Viewer } from "./watch.js" */

/** Its message says what was wrong with the last one, if there was one. */
export class PasswordWanted extends Error {}

/** @param {Viewer} viewer @param {string | undefined} password @returns {Promise<void>} */
export async function watchVnc({ url, screen, signal, onShown }, password) {
  const { default: Client } = await import(pageUrl("novnc/core/rfb.js")).catch(() => {
    throw new Error("noVNC is not installed on the router’s machine.");
  });
  signal.throwIfAborted();
  // Shared, or the server would drop its other viewers.
  const client = new Client(screen, url, { shared: true, credentials: { password } });
  Object.assign(client, { viewOnly: true, focusOnClick: false, background: "none" });
  let isOver = false;
  let timer = 0;
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(NO_ANSWER)), PATIENCE_MS);
      signal.addEventListener("abort", resolve);
      client.addEventListener("credentialsrequired", () => reject(new PasswordWanted("")));
      client.addEventListener("securityfailure", (/** @type {CustomEvent} */ { detail }) => {
        const reason = detail.reason ? ` (${detail.reason})` : "";
        if (password === undefined) reject(new Error(`the server refused${reason}.`));
        else reject(new PasswordWanted(`That password was not accepted${reason}.`));
      });
      client.addEventListener("connect", () => {
        clearTimeout(timer);
        onShown();
      });
      client.addEventListener("disconnect", () => {
        isOver = true;
        reject(new Error(NOT_OFFERED));
      });
    });
  } finally {
    clearTimeout(timer);
    if (!isOver) client.disconnect();
  }
}
