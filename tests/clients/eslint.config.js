// Paths are relative to the top of the repository, where `npm run lint` starts eslint.
import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { files: ["tests/clients/**/*.js"], languageOptions: { globals: globals.node } },
  { files: ["src/api/console/**/*.js"], languageOptions: { globals: globals.browser } },
];
