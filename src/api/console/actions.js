// What an operator can do to a session, a pool or the queue.

import { ApiError, routerUrl, videoPath } from "./api.js";
import { confirmChange, view } from "./dialogs.js";
import { h } from "./dom.js";
import { browserOf, elapsed } from "./format.js";
import { titleOf } from "./sessions.js";

/** @import { Api, Session } from "./api.js" */

/** @param {Api} api @param {Session} session @param {AbortSignal} signal */
async function screenshot(api, session, signal) {
  const src = `data:image/png;base64,${await api.screenshot(session.id, signal)}`;
  return [h("img", { src, alt: `The browser window of ${titleOf(session)}` })];
}

/** @param {Api} api @param {Session} session @param {AbortSignal} signal */
async function video(api, session, signal) {
  const link = h("p.address", {}, h("code", {}, routerUrl(videoPath(session.id)).href));
  try {
    const src = URL.createObjectURL(await api.video(session.id, signal));
    signal.addEventListener("abort", () => URL.revokeObjectURL(src));
    return [h("video", { src, controls: "" }), link];
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 404)) throw error;
    return [h("p.empty", {}, "No video yet. If the test asked for one, it will be here when the session ends:"), link];
  }
}

/**
 * @param {Api} api @param {() => void} refresh
 * @returns {Record<string, (session: Session) => void>}
 */
export const sessionActions = (api, refresh) => ({
  screenshot: (session) => view(titleOf(session), (signal) => screenshot(api, session, signal)),
  video: (session) => view(titleOf(session), (signal) => video(api, session, signal)),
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
