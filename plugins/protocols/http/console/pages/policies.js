// The policies of the chosen virtual host.

import { askToChange, askToCreate, askToDelete } from "../dialogs/named.js";
import { ALTERNATE, QUEUE_SETTINGS } from "../dialogs/topology.js";
import { listPolicies } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { settingPairs } from "../lib/format.js";
import { button, listedTag, rowButton, tag, text } from "../parts/bits.js";
import { ACTIONS, MINOR_FIGURE, tablePage } from "../parts/table.js";

/** @import { Kind } from "../dialogs/named.js" */
/** @import { Policy } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */

const TARGETS = ["all", "queues", "exchanges", "classic-queues", "quorum-queues", "streams"];

/** @type {Kind} */
const POLICY = {
  collection: "policies",
  noun: "policy",
  fields: [
    { key: "pattern", label: "For names that match", example: "^orders\\.", isRequired: true },
    { key: "apply_to", label: "Applies to", choices: TARGETS, isHalf: true },
    { key: "priority", label: "Priority", type: "number", isHalf: true },
    ...[...QUEUE_SETTINGS, ALTERNATE].map((field) => ({ ...field, key: `set.${field.key}` })),
  ],
  warning: "It applies at once. A lower limit or a shorter time to live may discard messages.",
};

/** @type {(context: Context) => Page} */
export function policiesPage(context) {
  return tablePage(context, {
    title: "Policies",
    about: "A policy adds settings to the queues and exchanges whose names match. Only the highest priority applies.",
    list: listPolicies,
    hasFilter: true,
    tool: (user) => user.policymaker && button("New policy…", () => askToCreate(POLICY)),
    columns: [
      { label: "Name", cell: ({ name, listed }) => [text(name), listedTag(listed)] },
      { label: "Matches", cell: ({ pattern, apply_to }) => [text(pattern), tag(apply_to, "blue")] },
      { label: "Sets", isMinor: true, cell: ({ set }) => settingPairs(set).map((pair) => h("div", {}, text(pair))) },
      { label: "Priority", ...MINOR_FIGURE, cell: ({ priority }) => String(priority) },
      { ...ACTIONS, cell: (policy, user) => user.policymaker && !policy.listed && actions(policy) },
    ],
  });
}

/** @param {Policy} policy */
function actions({ name, pattern, apply_to, priority, set, rules, arguments: given }) {
  const loss = "stops applying at once. A policy of lower priority may take its place.";
  return [
    rowButton("Edit", name, () =>
      askToChange(POLICY, name, { pattern, apply_to, priority, set, rules, arguments: given }),
    ),
    rowButton("Delete", name, () => askToDelete(POLICY, name, loss)),
  ];
}
