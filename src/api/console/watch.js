// Shows a live session's screen by the best way that works. No way sends a WebDriver command.

import { isMissing, isRefusal, routerUrl } from "./api.js";
import { byId, h, typedById } from "./dom.js";
import { messageOf } from "./format.js";
import { watchBidi, watchCdp } from "./watch-pages.js";
import { pause } from "./watch-socket.js";
import { PasswordWanted, watchVnc } from "./watch-vnc.js";

/** @import { Api, Way } from "./api.js" */

/**
 * @typedef {object} Viewer What a way is given. It settles when its picture stops, and throws to say why.
 * @property {string} url
 * @property {HTMLElement} screen
 * @property {AbortSignal} signal
 * @property {(page?: string) => void} onShown Called once there is a picture, with the page's address if known.
 */

const RECONNECT_MS = 1000;
const WAYS = {
  vnc: { name: "VNC", how: "By VNC, view only" },
  cdp: { name: "CDP", how: "By CDP’s screencast" },
  bidi: { name: "BiDi", how: "By BiDi, a screenshot each second" },
};

/** @param {string} text */
function say(text) {
  // A status is read aloud each time that it is written.
  if (byId("watch-status").textContent !== text) byId("watch-status").textContent = text;
}

/** Null if the user would rather go without. @param {string} problem @param {AbortSignal} signal */
async function askForPassword(problem, signal) {
  const [form, field] = [byId("vnc-form"), typedById("vnc-password", HTMLInputElement)];
  say("The VNC server wants a password");
  byId("vnc-error").textContent = problem;
  form.hidden = false;
  field.value = "";
  field.focus();
  /** @type {string | null} */
  const answer = await new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve(field.value);
    };
    byId("vnc-skip").onclick = () => resolve(null);
    signal.addEventListener("abort", () => resolve(null));
  });
  if (form.contains(document.activeElement)) byId("watch-panel").focus();
  form.hidden = true;
  return answer;
}

export class Watch {
  isOn = false;
  #run = new AbortController();
  /** Kept while the page is open. Null once the user has declined to give one. @type {string | null | undefined} */
  #password;

  /** @param {Api} api @param {string} id */
  constructor(api, id) {
    this.api = api;
    this.id = id;
    document.addEventListener("visibilitychange", () => this.#follow());
  }

  start() {
    this.isOn = true;
    this.#password ??= undefined;
    this.#follow();
  }

  stop() {
    this.isOn = false;
    this.#follow();
  }

  /** Connects only while someone can see the picture. */
  async #follow() {
    this.#run.abort();
    byId("watch-panel").hidden = !this.isOn;
    byId("watch-body").replaceChildren();
    if (!this.isOn || document.hidden) return;
    const { signal } = (this.#run = new AbortController());
    const explanation = await this.#watch(signal).catch((error) => {
      if (isMissing(error)) return [h("p", {}, "The session has ended.")];
      return [h("p", {}, isRefusal(error) ? "Only its owner and the admin may watch a session." : messageOf(error))];
    });
    if (signal.aborted) return;
    say("This session cannot be watched");
    byId("watch-body").replaceChildren(h("div.unwatchable", {}, ...explanation));
  }

  /** Goes on until no way works, and then gives the reasons. @param {AbortSignal} signal */
  async #watch(signal) {
    for (;;) {
      const problems = [];
      const ways = (await this.api.ways(this.id, signal)).filter(({ via }) => via in WAYS);
      for (const way of ways) {
        const problem = await this.#try(way, signal);
        signal.throwIfAborted();
        if (problem === null) break;
        problems.push(h("li", {}, h("b", {}, WAYS[way.via].name), `: ${problem}`));
      }
      if (problems.length === ways.length) {
        const advice =
          "A test can be watched if it asks for VNC, as with enableVNC on Selenoid, or for BiDi, with webSocketUrl. " +
          "A Playwright session needs VNC.";
        const none = h("p", {}, "Its pool offers neither VNC, CDP nor BiDi.");
        return [ways.length ? h("ul", {}, ...problems) : none, h("p.muted", {}, advice)];
      }
      await pause(RECONNECT_MS, signal);
    }
  }

  /** Why the way does not work, or null if it did and has now stopped. @param {Way} way @param {AbortSignal} outer */
  async #try({ via, path }, outer) {
    const done = new AbortController();
    const screen = h("div.screen", { role: "img", "aria-label": "The browser’s screen", hidden: "" });
    const address = h("p.clip.muted.small", {});
    /** @type {Viewer} */
    const viewer = {
      url: routerUrl(path).href.replace("http", "ws"),
      screen,
      signal: AbortSignal.any([outer, done.signal]),
      onShown(page = "") {
        if (viewer.signal.aborted) return;
        screen.hidden = false;
        address.textContent = page;
        say(WAYS[via].how);
      },
    };
    say(`Trying ${WAYS[via].name}…`);
    byId("watch-body").replaceChildren(address, screen);
    try {
      await (via === "vnc" ? this.#vnc(viewer) : via === "cdp" ? watchCdp(viewer) : watchBidi(viewer));
      return screen.hidden ? "it closed before it gave a picture." : null;
    } catch (error) {
      return screen.hidden ? messageOf(error) : null;
    } finally {
      done.abort();
    }
  }

  /** @param {Viewer} viewer */
  async #vnc(viewer) {
    while (this.#password !== null) {
      try {
        return await watchVnc(viewer, this.#password);
      } catch (error) {
        if (!(error instanceof PasswordWanted)) throw error;
        const answer = await askForPassword(error.message, viewer.signal);
        viewer.signal.throwIfAborted();
        this.#password = answer;
      }
    }
    throw new Error("it wants a password.");
  }
}
