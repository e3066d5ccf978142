// For all of the repository's JavaScript. Its paths are from the root, so run eslint there.

const js = require("@eslint/js");
const globals = require("globals");

const MARKUP = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "createContextualFragment"];

module.exports = [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error" } },
  { files: ["tests/*.js", "tests/interop/*.js"], languageOptions: { sourceType: "commonjs", globals: globals.node } },
  { files: ["examples/node/*.js"], languageOptions: { globals: globals.nodeBuiltin } },
  // These also hold functions that run in the page.
  { files: ["tests/console/*.mjs"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  {
    files: ["plugins/protocols/http/console/**/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": ["error", ...MARKUP.map((property) => ({ property, message: "Show text as text." }))],
    },
  },
];
