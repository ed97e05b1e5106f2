// Calls and events over a WebSocket, which CDP and BiDi frame alike.

/** How long a way may take to open, or to answer a call. */
export const PATIENCE_MS = 10_000;
export const NOT_OFFERED = "the session does not offer it.";
export const NO_ANSWER = "it did not answer.";

/** @param {number} ms @param {AbortSignal} signal Throws, after the time, if this has aborted. */
export async function pause(ms, signal) {
  await new Promise((resolve) => setTimeout(resolve, ms));
  signal.throwIfAborted();
}

/** @typedef {{method?: string, params?: any, sessionId?: string}} Notification */

export class Socket {
  /** @type {(event: Notification) => void} */
  onEvent = () => {};
  #socket;
  #lastId = 0;
  /** @type {Map<number, {resolve: (result: any) => void, reject: (error: Error) => void}>} */
  #calls = new Map();
  /** @type {Promise<unknown>} */
  #settled;

  /** @param {string} url @param {AbortSignal} signal Closes it. */
  constructor(url, signal) {
    const socket = (this.#socket = new WebSocket(url));
    signal.addEventListener("abort", () => socket.close());
    /** @type {Promise<unknown>} */
    this.closed = new Promise((resolve) => socket.addEventListener("close", resolve));
    this.#settled = Promise.race([this.closed, new Promise((resolve) => socket.addEventListener("open", resolve))]);
    this.closed.then(() => this.#calls.forEach(({ reject }) => reject(new Error(NOT_OFFERED))));
    socket.addEventListener("message", ({ data }) => this.#receive(data));
  }

  get isOpen() {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  /** @param {string} data */
  #receive(data) {
    let message;
    try {
      message = JSON.parse(data);
    } catch {
      return this.#socket.close();
    }
    const call = this.#calls.get(message?.id);
    if (!call) return this.onEvent(message ?? {});
    if (message.result) return call.resolve(message.result);
    call.reject(new Error(`the browser refused: ${message.error?.message ?? message.error ?? "no reason given"}.`));
  }

  /** @param {string} method @param {object} params @param {string} [sessionId] @returns {Promise<any>} */
  call(method, params, sessionId) {
    const id = (this.#lastId += 1);
    let timer = 0;
    return new Promise((resolve, reject) => {
      this.#calls.set(id, { resolve, reject });
      timer = setTimeout(() => reject(new Error(NO_ANSWER)), PATIENCE_MS);
      this.#settled.then(() => {
        if (this.isOpen) this.#socket.send(JSON.stringify({ id, method, params, sessionId }));
        else reject(new Error(NOT_OFFERED));
      });
    }).finally(() => {
      clearTimeout(timer);
      this.#calls.delete(id);
    });
  }
}
