// Which sessions are asked for. The filters live in the URL's fragment, so a view can be bookmarked or sent on.

const PAGE_SIZE = 25;
const FIELDS = /** @type {const} */ (["q", "user", "pool"]);

/** @typedef {typeof FIELDS[number]} Field */

export class Search {
  filters = new URLSearchParams();
  /** The cursor of each page after the first, up to the one shown. @type {string[]} */
  cursors = [];

  readUrl() {
    const fragment = new URLSearchParams(location.hash.slice(1));
    for (const field of FIELDS) this.set(field, fragment.get(field) ?? "");
  }

  /** @param {Field} field @param {string} value Empty for no filter. */
  set(field, value) {
    if (value) this.filters.set(field, value);
    else this.filters.delete(field);
    this.cursors = [];
    history.replaceState(null, "", this.isFiltered ? `#${this.filters}` : location.pathname);
  }

  get isFiltered() {
    return this.filters.size > 0;
  }

  /** How many sessions the earlier pages held when they were shown. */
  get offset() {
    return this.cursors.length * PAGE_SIZE;
  }

  get query() {
    const query = new URLSearchParams(this.filters);
    query.set("limit", String(PAGE_SIZE));
    const after = this.cursors.at(-1);
    if (after) query.set("after", after);
    return query;
  }
}
