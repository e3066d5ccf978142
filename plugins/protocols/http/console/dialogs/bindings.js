// Adding and removing a binding.

import { bind, unbind } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { visible } from "../lib/format.js";
import { condition, destination, strong } from "../parts/bits.js";
import { ask } from "../parts/dialog.js";
import { form } from "../parts/form.js";
import { report } from "../parts/outcome.js";

/** @import { Binding } from "../lib/api.js" */
/** @import { Field } from "../parts/form.js" */

/** @type {Field[]} */
const SOURCE = [{ key: "exchange", label: "From the exchange", suggest: "exchanges", isRequired: true }];
/** @type {Field[]} */
const DESTINATION = [
  { key: "queue", label: "To the queue", suggest: "queues", isHalf: true },
  { key: "to_exchange", label: "Or to the exchange", suggest: "exchanges", isHalf: true },
];
/** @type {Field[]} */
const CONDITION = [
  { key: "key", label: "Binding key", example: "orders.#" },
  { key: "arguments", label: "Arguments", type: "json", example: '{"region": "eu"}', hint: "For a headers exchange." },
];

/** @type {(end: "exchange" | "queue" | "to_exchange", name: string) => void} */
export function askToBind(end, name) {
  const { element, read } = form([...(end === "exchange" ? DESTINATION : SOURCE), ...CONDITION], { [end]: name });
  const act = async () => {
    const wanted = read();
    if ("queue" in wanted === "to_exchange" in wanted) throw new Error("Name either a queue or an exchange");
    const binding = await bind(wanted);
    report(`Bound ${visible(destination(binding)[1])} to ${visible(binding.exchange)}.`);
  };
  const known = { exchange: "From the exchange ", queue: "To the queue ", to_exchange: "To the exchange " }[end];
  ask({ title: "Add a binding", verb: "Bind", act }, h("p", {}, known, strong(name)), element);
}

/** @param {Binding} binding */
export function askToUnbind(binding) {
  const [[, to], key] = [destination(binding), condition(binding)];
  const act = async () => {
    await unbind(binding);
    report(`Unbound ${visible(to)} from ${visible(binding.exchange)}.`);
  };
  ask(
    { title: "Remove this binding?", verb: "Unbind", isDestructive: true, act },
    h("p", {}, "From ", strong(binding.exchange), " to ", strong(to), ", with ", key ? strong(key) : "the empty key"),
    h("p", {}, "Messages that match no other binding will no longer get there."),
  );
}
