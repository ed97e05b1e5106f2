// Watching a browser's newest page, by CDP or BiDi. Neither activates, resizes or scripts a page.

import { h } from "./dom.js";
import { NO_ANSWER, PATIENCE_MS, pause, Socket } from "./watch-socket.js";

/** @import { Viewer } from "./watch.js" */

/** The browser sends no frame until an earlier one is acknowledged, so this bounds the work that it does for us. */
const FRAME_MS = 200;
const SCREENSHOT_MS = 1000;
const SCREENCAST = { format: "jpeg", quality: 70, maxWidth: 1600, maxHeight: 1600 };
/** The browser's own pages, and the one in which chromedriver runs BiDi. */
const NOT_THE_TEST_S = /^(devtools|chrome-extension|chrome-untrusted):|^chrome:\/\/[^/]*top-chrome|MAPPER_TARGET/;

/** The addresses of the open pages, in the order in which they last opened or went somewhere. */
class Pages {
  /** @type {Map<string, string>} */
  urls = new Map();

  /** @param {string} id @param {string} url */
  see(id, url) {
    if (this.urls.get(id) === url) return;
    this.urls.delete(id);
    if (!NOT_THE_TEST_S.test(url)) this.urls.set(id, url);
  }

  get newest() {
    return [...this.urls.keys()].at(-1);
  }
}

/** @param {Viewer} viewer */
function painter({ screen, onShown }) {
  const picture = screen.appendChild(h("img", { alt: "" }));
  /** @param {string} data In base64. @param {string | undefined} page */
  return (data, page) => {
    picture.setAttribute("src", `data:image/${data.startsWith("/9j/") ? "jpeg" : "png"};base64,${data}`);
    onShown(page);
  };
}

/** A call may fail because its page has just closed or is between documents. */
const ignore = () => {};

/** @param {Viewer} viewer */
export async function watchCdp(viewer) {
  const socket = new Socket(viewer.url, viewer.signal);
  const [pages, paint] = [new Pages(), painter(viewer)];
  /** @type {{targetId: string, sessionId: string} | null} */
  let watched = null;
  let switching = Promise.resolve();

  async function followNewest() {
    const targetId = pages.newest;
    if (targetId === watched?.targetId) return;
    if (watched) socket.call("Target.detachFromTarget", { sessionId: watched.sessionId }).catch(ignore);
    watched = null;
    if (!targetId) return;
    const { sessionId } = await socket.call("Target.attachToTarget", { targetId, flatten: true });
    watched = { targetId, sessionId };
    // It is answered only once the page's dialog, if any, has closed.
    socket.call("Page.startScreencast", SCREENCAST, sessionId).catch(ignore);
  }

  socket.onEvent = ({ method, params, sessionId }) => {
    if (method === "Page.screencastFrame" && watched && sessionId === watched.sessionId) {
      paint(params.data, pages.urls.get(watched.targetId));
      const acknowledge = () => socket.call("Page.screencastFrameAck", { sessionId: params.sessionId }, sessionId);
      setTimeout(() => acknowledge().catch(ignore), FRAME_MS);
    } else if (method?.startsWith("Target.")) {
      if (method === "Target.targetDestroyed") pages.urls.delete(params.targetId);
      if (params.targetInfo?.type === "page") pages.see(params.targetInfo.targetId, params.targetInfo.url);
      switching = switching.then(followNewest).catch(ignore);
    }
  };
  await socket.call("Target.setDiscoverTargets", { discover: true });
  await Promise.race([socket.closed, pause(PATIENCE_MS, viewer.signal).catch(ignore)]);
  if (viewer.screen.hidden) throw new Error(NO_ANSWER);
  await socket.closed;
}

/** @param {Viewer} viewer */
export async function watchBidi(viewer) {
  const socket = new Socket(viewer.url, viewer.signal);
  const [pages, paint] = [new Pages(), painter(viewer)];
  const format = { type: "image/jpeg", quality: 0.7 };
  const deadline = Date.now() + PATIENCE_MS;
  do {
    /** @type {{contexts: {context: string, url: string}[]}} */
    const { contexts } = await socket.call("browsingContext.getTree", { maxDepth: 0 });
    for (const id of pages.urls.keys()) if (!contexts.some(({ context }) => context === id)) pages.urls.delete(id);
    for (const { context, url } of contexts) pages.see(context, url);
    const context = pages.newest ?? "";
    try {
      const { data } = await socket.call("browsingContext.captureScreenshot", { context, format });
      paint(data, pages.urls.get(context));
    } catch (error) {
      if (viewer.screen.hidden && Date.now() > deadline) throw error;
    }
    await pause(SCREENSHOT_MS, viewer.signal);
  } while (socket.isOpen);
}
