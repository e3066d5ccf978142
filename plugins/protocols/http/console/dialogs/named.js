// Creating, changing and deleting anything that has a name.

import { exists, put, Refusal, remove } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { visible } from "../lib/format.js";
import { strong } from "../parts/bits.js";
import { ask } from "../parts/dialog.js";
import { form, NAME } from "../parts/form.js";
import { report } from "../parts/outcome.js";

/** @import { Collection, Settings } from "../lib/api.js" */
/** @import { Field } from "../parts/form.js" */
/**
 * @typedef {object} Kind
 * @property {Collection} collection
 * @property {string} noun
 * @property {Field[]} fields All but the name.
 * @property {string} [warning] It is shown before one is created or changed.
 * @property {(name: string) => string} [pageOf] Where to go once one is created.
 * @property {(name: string) => void} [onDelete]
 */

/** @type {(kind: Kind, defaults?: Settings) => void} */
export function askToCreate({ collection, noun, fields, warning, pageOf }, defaults) {
  const { element, read } = form([NAME, ...fields], defaults);
  const act = async () => {
    const { name, ...settings } = read();
    // The same call would replace one that exists.
    if (await exists(collection, name)) throw new Refusal(409, `the ${noun} \`${name}\` exists already`);
    await put(collection, name, settings);
    report(`Created the ${noun} ${visible(name)}.`, { goTo: pageOf?.(name) });
  };
  ask({ title: `New ${noun}`, verb: "Create", act }, element, caution(warning));
}

/** @type {(kind: Kind, name: string, settings: Settings) => void} */
export function askToChange({ collection, noun, fields, warning }, name, settings) {
  const { element, read } = form(fields, settings);
  const act = async () => {
    await put(collection, name, read());
    report(`Saved the ${noun} ${visible(name)}.`);
  };
  ask({ title: `Edit the ${noun} ${visible(name)}`, verb: "Save", act }, element, caution(warning));
}

/**
 * @param {Kind} kind
 * @param {string} name
 * @param {string} consequence The rest of a sentence that begins with the name.
 * @param {string} [goTo]
 */
export function askToDelete({ collection, noun, onDelete }, name, consequence, goTo) {
  const act = async () => {
    await remove(collection, name);
    onDelete?.(name);
    report(`Deleted the ${noun} ${visible(name)}.`, { goTo });
  };
  const what = h("p", {}, strong(name), ` ${consequence}`);
  ask({ title: `Delete this ${noun}?`, verb: "Delete", isDestructive: true, act }, what);
}

/** @param {string | undefined} warning */
function caution(warning) {
  return warning && h("p", { class: "verdict amber" }, warning);
}
