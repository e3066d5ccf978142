// The picker of the virtual host that every page shows. It is hidden while there is no choice.

import { getOverview, listNames, Refusal } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { visible } from "../lib/format.js";
import { addressOf, chosenVhost, here } from "../lib/place.js";

const picker = /** @type {HTMLSelectElement} */ (document.getElementById("vhost"));
/** @type {string[] | undefined} */
let names;

picker.onchange = () => {
  // The same name in another virtual host is another queue, so a queue's page gives way to the list.
  const page = here().page.replace(/^(queue|exchange)$/, "$1s");
  location.assign(`${addressOf(picker.value)}#${page}`);
};

/**
 * Gets the overview of the chosen virtual host. If none is chosen and there is a choice, it makes one.
 * @param {AbortSignal} signal
 */
export async function overviewOfChosen(signal) {
  const overview = await getOverview(signal).catch(async (error) => {
    // The chosen one may be gone or forbidden, and the user needs a way to another.
    if (error instanceof Refusal && [403, 404].includes(error.status)) draw(await listNames("vhosts"));
    throw error;
  });
  if (names?.length === overview.vhosts) return overview;
  const all = await listNames("vhosts");
  const preferred = all.includes(overview.vhost) ? overview.vhost : all[0];
  const mustChoose = chosenVhost() === undefined && all.some((name) => name !== overview.vhost);
  if (mustChoose) history.replaceState(null, "", addressOf(preferred) + location.hash);
  draw(all);
  return mustChoose ? getOverview(signal) : overview;
}

/** @param {string[]} all */
function draw(all) {
  // Drawing the same again would close the list while it is open.
  if (JSON.stringify(all) === JSON.stringify(names)) return;
  names = all;
  picker.replaceChildren(...all.map((name) => h("option", { value: name }, visible(name))));
  picker.value = chosenVhost() ?? "";
  picker.hidden = chosenVhost() === undefined;
}

/**
 * Gives up the choice of a virtual host that has been deleted.
 * @param {string} name
 */
export function forgetVhost(name) {
  if (name === chosenVhost()) history.replaceState(null, "", location.pathname + location.hash);
}
