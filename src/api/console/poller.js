// Keeps the page fresh, and says so when it is not.

import { isRefusal } from "./api.js";
import { byId } from "./dom.js";
import { messageOf } from "./format.js";

const INTERVAL_MS = 3000;
const TIMEOUT_MS = 8000;

/** @param {string | null} problem @param {Date | null} updatedAt */
function showFreshness(problem, updatedAt) {
  const since = updatedAt ? `What you see is from ${updatedAt.toLocaleTimeString()}.` : "";
  const notice = problem ? `${problem} ${since} Trying again…` : "";
  const banner = byId("stale");
  // An alert is read aloud each time that it is written.
  if (banner.textContent !== notice) banner.textContent = notice;
  banner.hidden = !problem;
  const [textContent, className] = problem ? ["Stale", "state bad"] : ["Live", "state good"];
  Object.assign(byId("freshness"), { textContent, className, hidden: false });
  document.body.classList.toggle("stale", problem !== null);
}

/**
 * Runs `update` now, and then every few seconds while the tab is visible.
 * @param {(signal: AbortSignal) => Promise<void>} update
 * @param {number} [intervalMs]
 * @returns {() => Promise<void>} Runs it at once, in place of any run under way.
 */
export function poll(update, intervalMs = INTERVAL_MS) {
  let timer = 0;
  let latest = new AbortController();
  /** @type {Date | null} */
  let updatedAt = null;

  async function refresh() {
    clearTimeout(timer);
    latest.abort();
    const run = (latest = new AbortController());
    try {
      await update(AbortSignal.any([run.signal, AbortSignal.timeout(TIMEOUT_MS)]));
      updatedAt = new Date();
      showFreshness(null, updatedAt);
    } catch (error) {
      if (run.signal.aborted) return;
      // Signing in starts over, and tells the user why.
      if (isRefusal(error) && updatedAt) return location.reload();
      showFreshness(messageOf(error), updatedAt);
    }
    if (run === latest && !document.hidden) timer = setTimeout(refresh, intervalMs);
  }

  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  refresh();
  return refresh;
}
