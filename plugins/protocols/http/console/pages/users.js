// The users, and what each may do in each virtual host.

import { askToChange, askToCreate, askToDelete } from "../dialogs/named.js";
import { listNames, listUsers, put, remove } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { plural, visible } from "../lib/format.js";
import { chosenVhost } from "../lib/place.js";
import { button, listedTag, rowButton, strong, tag, text } from "../parts/bits.js";
import { ask, prepare } from "../parts/dialog.js";
import { form } from "../parts/form.js";
import { report } from "../parts/outcome.js";
import { ACTIONS, tablePage } from "../parts/table.js";

/** @import { Kind } from "../dialogs/named.js" */
/** @import { Caller, Permissions, User } from "../lib/api.js" */
/** @import { Context, Page } from "../main.js" */
/** @import { Field } from "../parts/form.js" */

/** @type {Field} */
const PASSWORD = { key: "password", label: "Password", type: "password", isRequired: true };
/** @type {Field[]} */
const ROLES = [
  { key: "admin", label: "Admin: may do everything", type: "check" },
  { key: "tags", label: "Tags", type: "list", hint: "monitoring, policymaker and management are roles." },
];
/** @type {Kind} */
const USER = { collection: "users", noun: "user", fields: [PASSWORD, ...ROLES] };
/** @type {Kind} Nobody could undo it if the first user were not an admin. */
const FIRST_USER = {
  ...USER,
  fields: [PASSWORD],
  warning: "The first user is an admin. From now on every client must log in, and so must this console.",
};
/** @type {Kind} */
const EXISTING_USER = {
  ...USER,
  fields: [{ ...PASSWORD, isRequired: false, hint: "Leave it empty to keep the present one." }, ...ROLES],
};
/** @type {(Field & { key: "configure" | "write" | "read" })[]} */
const PATTERNS = [
  { key: "configure", label: "Configure", hint: "What they may create, change and delete." },
  { key: "write", label: "Write", hint: "What they may publish to." },
  { key: "read", label: "Read", hint: "What they may consume from." },
];

/** @type {(context: Context) => Page} */
export function usersPage(context) {
  const create = (/** @type {Caller} */ { name }) =>
    name === null ? askToCreate(FIRST_USER, { admin: true }) : askToCreate(USER);
  return tablePage(context, {
    title: "Users",
    about: "A user has permissions in each virtual host. Until the first user is made, every client may do everything.",
    list: listUsers,
    hasFilter: true,
    tool: (caller) => button("New user…", () => create(caller)),
    columns: [
      { label: "Name", cell: heading },
      { label: "Permissions", cell: permissions },
      { ...ACTIONS, cell: actions },
    ],
  });
}

/** @param {User} user */
function heading({ name, admin, tags, listed }) {
  return [text(name), admin && tag("admin", "blue"), ...tags.map((name) => tag(visible(name))), listedTag(listed)];
}

/** @param {User} user */
function permissions(user) {
  const lines = Object.entries(user.vhosts).map(([vhost, granted]) => {
    const subject = `${user.name} in ${vhost}`;
    const patterns = PATTERNS.map(({ key }) => h("span", { class: "note" }, `${key} `, text(granted[key])));
    return h(
      "div",
      { class: "grant", "data-key": vhost },
      strong(vhost),
      ...patterns,
      granted.topics && tag(plural(granted.topics.length, "topic rule")),
      rowButton("Change", subject, () => askToGrant(user.name, [vhost], granted)),
      rowButton("Revoke", subject, () => askToRevoke(user, vhost)),
    );
  });
  const rest = user.admin ? `Everything${lines.length ? " elsewhere" : ""}` : !lines.length && "None";
  return [...lines, rest && h("div", { class: "faint" }, rest)];
}

/** @type {(user: User, caller: Caller) => (Element | false)[]} */
function actions({ name, admin, tags, vhosts, listed }, caller) {
  const grant = prepare(async () => {
    const others = (await listNames("vhosts")).filter((vhost) => !Object.hasOwn(vhosts, vhost));
    if (others.length) askToGrant(name, others, { configure: ".*", write: ".*", read: ".*" });
    else report(`${visible(name)} has permissions in every virtual host already.`, { tone: "amber" });
  });
  const loss = "can no longer log in, and their connections are closed.";
  return [
    rowButton("Grant", name, grant),
    !listed && rowButton("Edit", name, () => askToChange(EXISTING_USER, name, { admin, tags })),
    !listed && name !== caller.name && rowButton("Delete", name, () => askToDelete(USER, name, loss)),
  ];
}

/** @type {(user: string, vhosts: string[], given: Permissions) => void} */
function askToGrant(user, vhosts, given) {
  const where = { key: "vhost", label: "Virtual host", choices: vhosts };
  const { element, read } = form([where, ...PATTERNS], { ...given, vhost: chosenVhost() });
  const act = async () => {
    const { vhost, ...granted } = read();
    await put("permissions", user, granted, { vhost });
    report(`Saved the permissions of ${visible(user)} in ${visible(vhost)}.`);
  };
  const help = "Each is a regular expression for names of queues and exchanges: .* permits all, and an empty one none.";
  ask({ title: `Permissions of ${visible(user)}`, verb: "Save", act }, h("p", {}, help), element);
}

/** @type {(user: User, vhost: string) => void} */
function askToRevoke({ name: user, admin }, vhost) {
  const act = async () => {
    await remove("permissions", user, { vhost });
    report(`Revoked the permissions of ${visible(user)} in ${visible(vhost)}.`);
  };
  const effect = admin ? " is an admin, and so will then be allowed everything in " : " can no longer use ";
  const what = h("p", {}, strong(user), effect, strong(vhost), ".");
  ask({ title: "Revoke these permissions?", verb: "Revoke", isDestructive: true, act }, what);
}
