// How numbers, times and loads are written.

import { routerNow } from "./api.js";
import { h } from "./dom.js";

/** @param {number} number */
export const count = (number) => number.toLocaleString("en");

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {{browser: string | null, version: string | null}} request */
export const browserOf = ({ browser, version }) => [browser, version].filter(Boolean).join(" ") || "unknown";

/** @param {string} time RFC 3339. */
export const secondsSince = (time) => Math.max(0, Math.floor((routerNow() - Date.parse(time)) / 1000));

/** The two largest units of the time since then, as in "3m 07s". @param {string} time */
export function elapsed(time) {
  const seconds = secondsSince(time);
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  const pad = (/** @type {number} */ part) => String(part % 60).padStart(2, "0");
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours) return `${hours}h ${pad(minutes)}m`;
  return minutes ? `${minutes}m ${pad(seconds)}s` : `${seconds}s`;
}

/** @param {string} time */
export const age = (time) => h("time", { datetime: time, title: new Date(time).toLocaleString() }, elapsed(time));

/** A bar, and "used / limit" beside it. @param {number} used @param {number | null} limit */
export function load(used, limit) {
  const full = limit !== null && used >= limit;
  return h(
    `span.load.${full ? "full" : ""}`,
    {},
    limit === null ? h("span", {}) : h("progress", { value: used, max: limit, "aria-hidden": "true" }),
    h("span", {}, count(used), h("span.muted", {}, ` / ${limit === null ? "∞" : count(limit)}`)),
  );
}
