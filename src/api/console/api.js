// The router's API as the console uses it. Every URL is relative, so a sub-path works.

/**
 * @typedef {object} Session
 * @property {string} id
 * @property {string | null} user
 * @property {string} pool
 * @property {string} protocol
 * @property {string | null} browser
 * @property {string | null} version
 * @property {string | null} name
 * @property {Record<string, string>} labels
 * @property {string} started_at
 * @property {string} last_seen_at
 * @property {boolean} [abandoned]
 *
 * @typedef {object} Pool
 * @property {string} id
 * @property {string} region
 * @property {string} kind
 * @property {"config" | "dns" | "registration" | "event-bus"} source
 * @property {boolean} healthy
 * @property {boolean} draining
 * @property {number} active_sessions
 * @property {number | null} max_sessions
 * @property {string | null} last_error
 *
 * @typedef {{user: string, browser: string | null, version: string | null}} Create
 * @typedef {Create & {since: string}} Waiter
 * @typedef {Create & {at: string, name: string | null, status: number, reason: string}} Failure
 * @typedef {{name: string, active_sessions: number, max_sessions: number | null, waiting: number}} User
 * @typedef {{pools: Pool[], users: User[], waiting: Waiter[], failures: Failure[]}} Fleet
 * @typedef {{name: string, versions: string[], protocols: string[]}} Browser
 *
 * @typedef {object} Quota Has none of these in Ggr mode, where the reply is a list of browsers.
 * @property {{name: string, quota?: {max_sessions: number | null}, active_sessions: number}[]} [users]
 * @property {object} [guest]
 * @property {{browsers: Browser[]}} [catalog]
 *
 * @typedef {object} Account
 * @property {string | null} user Null for the admin and for a guest.
 * @property {string | null} authorization Null where the router asks for none.
 * @property {boolean} [mayLook] At the whole fleet. Absent until the router has been asked.
 * @property {boolean} [mayChange] The whole fleet, as the admin may. Absent until the router has been asked.
 */

/**
 * @template T
 * @typedef {{sessions: T[], total: number, next: string | null}} Page
 */

/**
 * @typedef {object} Past What history adds to a session.
 * @property {string | null} pool Null for a failed create.
 * @property {string | null} end Null while it is live.
 * @property {string | null} ended_at
 * @property {number} queued_ms
 * @property {number} commands
 * @property {number} errors
 * @property {number} [command_ms]
 * @property {{status: number, reason: string, error: string}} [failure]
 *
 * @typedef {Omit<Session, "pool"> & Past} Recorded
 * @typedef {{kind: "queued", at: string, ms: number, for_quota: boolean}} Queued
 * @typedef {{kind: "attempt", at: string, ms: number, pool: string, outcome: string}} Attempt
 * @typedef {{method: string, path: string, status: number, error: string | null}} Exchange
 * @typedef {{kind: "command", at: string, ms: number} & Exchange} Command
 * @typedef {{kind: "tunnel", at: string, ms: number | null, path: string, reason: string | null}} Tunnel
 * @typedef {Queued | Attempt | Command | Tunnel | {kind: "ended", at: string}} TimelineEvent
 * @typedef {{session: Recorded, events: TimelineEvent[], dropped: number}} Timeline
 * @typedef {{via: "vnc" | "cdp" | "bidi", path: string}} Way
 *
 * @typedef {object} Use
 * @property {number} sessions
 * @property {number} browser_seconds
 * @property {number} peak
 * @property {number | null} queued_p95_ms
 * @property {number} failed_creates
 *
 * @typedef {Use & {key: string}} UsageRow
 * @typedef {Use & {at: string, capacity: number | null}} UsageStep
 * @typedef {{browser: string} & Record<"creates" | "had" | "needed" | "more" | "longest_wait_ms", number>} Need
 * @typedef {{from: string | null, browsers: Need[]}} Advice
 * @typedef {{rows: UsageRow[], series: UsageStep[], step_seconds: number, advice?: Advice}} Usage
 */

const ROUTER = new URL("..", import.meta.url);
/** The Date header has whole seconds, so a smaller difference says nothing about the clocks. */
const CLOCK_NOISE_MS = 2000;
let clockSkewMs = 0;

export class ApiError extends Error {
  /** @param {number} status 0 if no reply came. @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export const isRefusal = (error) => error instanceof ApiError && (error.status === 401 || error.status === 403);

/** @param {unknown} error */
export const isMissing = (error) => error instanceof ApiError && error.status === 404;

/** The time by the router's clock, so that ages are right on a laptop whose own is wrong. */
export const routerNow = () => Date.now() + clockSkewMs;

/** @param {string} path */
export const routerUrl = (path) => new URL(path, ROUTER);

/** @param {string} id */
export const videoPath = (id) => `video/${encodeURIComponent(id)}`;

/** @param {string} id */
export const logPath = (id) => `logs/${encodeURIComponent(id)}.log`;

/** @param {string} path Of a page or a file of the console. */
export const pageUrl = (path) => routerUrl(`ui/${path}`).href;

/** @param {string} id */
export const sessionUrl = (id) => pageUrl(`sessions/${encodeURIComponent(id)}`);

/** @param {boolean} isEveryones */
const sessionsPath = (isEveryones) => (isEveryones ? "admin/sessions" : "sessions");

/** @param {Response} response */
async function refusal(response) {
  const body = await response.json().catch(() => null);
  return new ApiError(response.status, body?.value?.message ?? `The reply was HTTP ${response.status}.`);
}

/** @param {Response} response */
function readClock(response) {
  const skew = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  if (!Number.isNaN(skew)) clockSkewMs = Math.abs(skew) > CLOCK_NOISE_MS ? skew : 0;
}

export class Api {
  /** @param {Account} account */
  constructor(account) {
    this.account = account;
  }

  get mayLook() {
    return this.account.mayLook ?? this.account.user === null;
  }

  get mayChange() {
    return this.account.mayChange ?? this.account.user === null;
  }

  get isGuest() {
    return this.account.user === null && !this.mayChange;
  }

  /** @param {Pick<Session, "user">} session */
  mayEnd(session) {
    return this.mayChange || (!this.isGuest && session.user === this.account.user);
  }

  /** @param {string} method @param {string} path @param {AbortSignal} [signal] */
  async send(method, path, signal) {
    const { authorization } = this.account;
    const response = await fetch(routerUrl(path), {
      method,
      signal,
      headers: authorization ? { Authorization: authorization } : {},
      // The browser then neither prompts for a password nor keeps one that another site could use.
      credentials: "omit",
      cache: "no-store",
    }).catch(() => {
      throw new ApiError(0, "The router does not answer.");
    });
    if (!response.ok) throw await refusal(response);
    return response;
  }

  /** @param {string} path @param {AbortSignal} [signal] */
  async get(path, signal) {
    return (await this.send("GET", path, signal)).json();
  }

  /** @param {string} path */
  async mayGet(path) {
    try {
      await this.get(path);
      return true;
    } catch (error) {
      if (isRefusal(error)) return false;
      throw error;
    }
  }

  /** Finds out what this account may do. Throws unless the router accepts it. */
  async verify() {
    const { account } = this;
    // Wrong credentials may pass for a guest's, so they are tried on a route that is closed to guests.
    const proof = account.user !== null ? "sessions?limit=1" : account.authorization ? "config" : "admin/pools";
    await this.get(proof);
    // What was refused is not asked for again, as the router logs and counts each refusal.
    const may = async (/** @type {string} */ path, /** @type {boolean | undefined} */ before) =>
      path === proof || (before !== false && (await this.mayGet(path)));
    const mayLook = await may("admin/pools", account.mayLook);
    const mayChange = mayLook && (await may("config", account.mayChange));
    this.account = { ...account, mayLook, mayChange };
  }

  /** @param {AbortSignal} signal @returns {Promise<Fleet>} */
  async fleet(signal) {
    const parts = ["pools", "users", "queue", "failures"].map((part) => this.get(`admin/${part}`, signal));
    return Object.assign({}, ...(await Promise.all(parts)));
  }

  /** @param {AbortSignal} signal @returns {Promise<Quota>} */
  quota(signal) {
    return this.get("quota", signal);
  }

  /** @param {URLSearchParams} query @param {AbortSignal} signal @returns {Promise<Page<Session>>} */
  async sessions(query, signal) {
    const response = await this.send("GET", `${sessionsPath(this.mayLook)}?${query}`, signal);
    readClock(response);
    return response.json();
  }

  /** @param {URLSearchParams} query @param {AbortSignal} signal @returns {Promise<Page<Recorded>>} */
  history(query, signal) {
    return this.get(`${this.mayLook ? "admin/history" : "history/sessions"}?${query}`, signal);
  }

  /** @param {string} id @param {AbortSignal} signal @returns {Promise<Timeline>} */
  async timeline(id, signal) {
    const response = await this.send("GET", `${sessionsPath(this.mayLook)}/${encodeURIComponent(id)}/timeline`, signal);
    readClock(response);
    return response.json();
  }

  /** @param {string} id @param {AbortSignal} signal @returns {Promise<Way[]>} */
  async ways(id, signal) {
    return (await this.get(`${sessionsPath(this.mayLook)}/${encodeURIComponent(id)}/watch`, signal)).ways;
  }

  /** @param {string} id */
  endSession(id) {
    return this.send("DELETE", `${sessionsPath(this.mayChange)}/${encodeURIComponent(id)}`);
  }

  /** @param {string} pool @param {boolean} draining */
  setDraining(pool, draining) {
    return this.send(draining ? "POST" : "DELETE", `admin/pools/${encodeURIComponent(pool)}/drain`);
  }

  clearQueue() {
    return this.send("DELETE", "admin/queue");
  }

  /** @param {string} id @param {AbortSignal} signal @returns {Promise<string>} A PNG in base64. */
  async screenshot(id, signal) {
    return (await this.get(`wd/hub/session/${encodeURIComponent(id)}/screenshot`, signal)).value;
  }

  /** @param {string} id @param {AbortSignal} signal */
  async video(id, signal) {
    // The type is ours, not the pool's: a blob that claimed to be HTML would have the console's origin.
    return new Blob([await (await this.send("GET", videoPath(id), signal)).blob()], { type: "video/mp4" });
  }
}
