// What is being looked at. It is kept in the address, so that it can be reloaded and passed on.

/** @typedef {Record<string, string | undefined>} Params */

/** @returns {{ page: string, params: Params }} */
export function here() {
  const [page, ...query] = location.hash.slice(1).split("?");
  return { page: page || "overview", params: Object.fromEntries(new URLSearchParams(query.join("?"))) };
}

/**
 * @param {string} page
 * @param {Params} params
 */
export function linkTo(page, params = {}) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(params)) if (value !== undefined) query.set(name, value);
  return query.size ? `#${page}?${query}` : `#${page}`;
}

/** The virtual host that was chosen. It stands before the fragment, so that every link keeps it. */
export const chosenVhost = () => new URLSearchParams(location.search).get("vhost") ?? undefined;

export const addressOf = (/** @type {string} */ vhost) => `?${new URLSearchParams({ vhost })}`;

/**
 * Changes the address without leaving the page or adding to the history.
 * @param {Params} changes
 */
export function amend(changes) {
  const { page, params } = here();
  history.replaceState(null, "", linkTo(page, { ...params, ...changes }));
}
