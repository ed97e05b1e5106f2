// The confirmation before a change, and the viewer for screenshots, videos and logs.

import { byId, h, typedById } from "./dom.js";
import { messageOf } from "./format.js";

const TOAST_MS = 5000;
let toastTimer = 0;
let viewing = new AbortController();

/** @param {string} message */
export function toast(message) {
  byId("toast").textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
}

/**
 * @typedef {object} Change
 * @property {string} verb The button's text, and the title's.
 * @property {string} subject
 * @property {string} detail What will happen.
 * @property {string} done
 * @property {boolean} [isHarmless]
 * @property {() => Promise<unknown>} apply
 */

/** Asks, then applies the change. If that fails, the dialog stays open and says why. @param {Change} change */
export function confirmChange({ verb, subject, detail, done, isHarmless, apply }) {
  const dialog = typedById("confirm", HTMLDialogElement);
  const [yes, error] = [byId("confirm-yes"), byId("confirm-error")];
  byId("confirm-title").textContent = `${verb}?`;
  byId("confirm-subject").textContent = subject;
  byId("confirm-detail").textContent = detail;
  error.textContent = "";
  Object.assign(yes, { textContent: verb, className: isHarmless ? "primary" : "primary danger", ariaDisabled: null });

  // The row that asked may be gone by the time that the dialog closes, and the focus with it.
  const panel = document.activeElement?.closest("section");
  dialog.onclose = () => {
    if (!document.activeElement?.closest("section")) panel?.focus({ preventScroll: true });
  };

  async function onYes() {
    if (yes.ariaDisabled) return;
    yes.ariaDisabled = "true";
    const failure = await apply().then(() => null, messageOf);
    // A slow change can outlast its dialog, which may by now be asking about another.
    const isShown = dialog.open && yes.onclick === onYes;
    if (isShown) yes.ariaDisabled = null;
    if (isShown && failure) {
      error.textContent = failure;
      return;
    }
    if (isShown) dialog.close();
    toast(failure ?? done);
  }

  yes.onclick = onYes;
  dialog.showModal();
}

/**
 * Shows what `load` gives. Its signal aborts when the viewer closes.
 * @param {string} title @param {(signal: AbortSignal) => Promise<HTMLElement[]>} load
 */
export async function view(title, load) {
  const dialog = typedById("viewer", HTMLDialogElement);
  const body = byId("viewer-body");
  viewing.abort();
  const closing = (viewing = new AbortController());
  // The event comes late, and by then the viewer may have opened again.
  dialog.onclose = () => dialog.open || closing.abort();
  closing.signal.addEventListener("abort", () => body.replaceChildren());
  byId("viewer-title").textContent = title;
  body.replaceChildren(h("p.empty", {}, "Loading…"));
  dialog.showModal();
  const content = await load(closing.signal).catch((error) => [h("p.empty.error", {}, messageOf(error))]);
  if (!closing.signal.aborted) body.replaceChildren(...content);
}
