// What an operator can do to a session, a pool or the queue.

import { isMissing, logPath, routerUrl, videoPath } from "./api.js";
import { confirmChange, view } from "./dialogs.js";
import { h } from "./dom.js";
import { browserOf, elapsed } from "./format.js";
import { titleOf } from "./sessions.js";

/** @import { Api, Recorded, Session as LiveSession } from "./api.js" */
/** @typedef {LiveSession | Recorded} Session */

/** More would take the browser long to lay out. */
const LOG_CHARACTERS = 200_000;

/** @param {Api} api @param {Session} session @param {AbortSignal} signal */
async function screenshot(api, session, signal) {
  const src = `data:image/png;base64,${await api.screenshot(session.id, signal)}`;
  return [h("img", { src, alt: `The browser window of ${titleOf(session)}` })];
}

/** @param {string} what @param {Session} session */
function absence(what, session) {
  const text =
    "end" in session && session.end !== null
      ? `The pool has no ${what} of this session. It keeps one only if the test asks for it.`
      : `No ${what} yet. If the test asked for one, it will be here when the session ends:`;
  return h("p.empty", {}, text);
}

/** @param {Api} api @param {Session} session @param {AbortSignal} signal */
async function video(api, session, signal) {
  const link = h("p.address", {}, h("code", {}, routerUrl(videoPath(session.id)).href));
  try {
    const src = URL.createObjectURL(await api.video(session.id, signal));
    signal.addEventListener("abort", () => URL.revokeObjectURL(src));
    return [h("video", { src, controls: "" }), link];
  } catch (error) {
    if (!isMissing(error)) throw error;
    return [absence("video", session), link];
  }
}

/** @param {Api} api @param {Session} session @param {AbortSignal} signal */
async function log(api, session, signal) {
  const link = h("p.address", {}, h("code", {}, routerUrl(logPath(session.id)).href));
  try {
    const text = await (await api.send("GET", logPath(session.id), signal)).text();
    const end = text.length > LOG_CHARACTERS ? `…${text.slice(-LOG_CHARACTERS)}` : text;
    return [h("pre", { tabindex: 0 }, end), link];
  } catch (error) {
    if (!isMissing(error)) throw error;
    return [absence("log", session), link];
  }
}

/**
 * @param {Api} api @param {() => void} refresh
 * @returns {Record<"screenshot" | "video" | "log" | "end", (session: Session) => void>}
 */
export const sessionActions = (api, refresh) => ({
  screenshot: (session) => view(titleOf(session), (signal) => screenshot(api, session, signal)),
  video: (session) => view(titleOf(session), (signal) => video(api, session, signal)),
  log: (session) => view(titleOf(session), (signal) => log(api, session, signal)),
  end: (session) =>
    confirmChange({
      verb: "End session",
      subject: titleOf(session),
      detail:
        `${session.user || "Its owner"} has had this ${browserOf(session)} on ${session.pool} for ` +
        `${elapsed(session.started_at)}. It closes now, and a test that is using it will fail.`,
      done: "Session ended.",
      apply: () => api.endSession(session.id).finally(refresh),
    }),
});

/**
 * @param {Api} api @param {() => void} refresh
 * @returns {Record<string, (pool: string) => void>}
 */
export const fleetActions = (api, refresh) => ({
  drain: (pool) =>
    confirmChange({
      verb: "Drain pool",
      subject: pool,
      detail: "It takes no new sessions until you resume it. Those that are running go on.",
      done: "The pool is draining.",
      apply: () => api.setDraining(pool, true).finally(refresh),
    }),
  resume: (pool) =>
    confirmChange({
      verb: "Resume pool",
      subject: pool,
      detail: "It takes new sessions again.",
      done: "The pool is resumed.",
      isHarmless: true,
      apply: () => api.setDraining(pool, false).finally(refresh),
    }),
  "clear-queue": () =>
    confirmChange({
      verb: "Clear queue",
      subject: "",
      detail: "Every request that waits at this router fails with “session not created”.",
      done: "The queue is cleared.",
      apply: () => api.clearQueue().finally(refresh),
    }),
});
