// Draws a tree as nested lists, which the style sheet joins with wires.

import { classes, h } from "../lib/dom.js";
import { figure, plural } from "../lib/format.js";
import { nameLink, queueWarning } from "../parts/bits.js";

/** @import { Branch, Tree } from "./tree.js" */

/**
 * @param {Tree} tree
 * @param {string | undefined} key The key that is being traced, if one is.
 * @param {boolean} isFiltered
 */
export function picture(tree, key, isFiltered) {
  /** @type {(tree: Tree, isReached: boolean, isRoot: boolean) => Element} */
  function fork({ exchange, branches, hiddenMatches, total, listed }, isReached, isRoot) {
    const notes = [
      hiddenMatches > 0 && note(`${plural(hiddenMatches, "more binding")} on the route`, true),
      !isRoot && total > listed && note(`${figure(total)} bindings in all`, false),
      !total && note(isRoot && isFiltered ? "no binding passes the filter" : "no bindings", false),
    ];
    const isDeadEnd = isReached && !hiddenMatches && !branches.some(({ isLit }) => isLit);
    const style = classes({ node: true, exchange: true, lit: isReached, stuck: isDeadEnd });
    const node = h(
      "div",
      { class: style },
      nameLink("exchange", exchange.name, key),
      h("small", { title: exchange.type }, exchange.type),
    );
    return h("div", { class: "fork" }, node, h("ul", {}, ...branches.map(branch), ...notes));
  }

  /** @param {Branch} branch */
  function branch({ kind, name, conditions, isLit, isAlternate, queue, tree }) {
    const end = tree
      ? fork(tree, isLit, false)
      : h(
          "div",
          { class: classes({ node: true, [kind]: true, lit: isLit }) },
          nameLink(kind, name, kind === "exchange" ? key : undefined),
          queue && queueWarning(queue),
          h("small", {}, queue ? `${figure(queue.ready)} ready` : kind),
        );
    return h(
      "li",
      { class: classes({ lit: isLit, alternate: isAlternate }), "data-key": `${isAlternate ?? kind} ${name}` },
      h("div", { class: "wire" }, isLit && h("span", { class: "unseen" }, "On the route: "), keys(conditions)),
      end,
    );
  }

  return fork(tree, key !== undefined, true);
}

/**
 * Any one of several bindings is enough, so they are drawn in parallel.
 * @param {Branch["conditions"]} conditions
 */
function keys(conditions) {
  const key = (/** @type {(typeof conditions)[0]} */ { text, isLit }) =>
    h("span", { class: classes({ key: true, lit: isLit }), title: text }, text || "(empty key)");
  if (conditions.length === 1) return conditions[0].text && key(conditions[0]);
  const [first, ...others] = conditions.map((condition, index) =>
    h(
      "div",
      { class: classes({ path: true, lit: condition.isLit }) },
      index > 0 && h("small", {}, "or"),
      key(condition),
    ),
  );
  return h("div", { class: "either" }, first, h("div", { class: "others" }, ...others));
}

/** @type {(text: string, isLit: boolean) => Element} */
function note(text, isLit) {
  return h("li", { class: classes({ remark: true, lit: isLit }) }, h("span", { class: "note" }, text));
}
