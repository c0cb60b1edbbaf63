// A page's scripts are joined into one, so each may use the names that the others declare at their
// top level. Those names are collected here, and given to ESLint as globals.

import { readdirSync, readFileSync } from "node:fs";

import js from "@eslint/js";
import globals from "globals";

const WEB = "plugins/sinemod_report/web";
const TOP_LEVEL_DECLARATION = /^(?:async function|function|class|const|let) (?<name>[\w$]+)/gm;

const scripts = readdirSync(WEB, { recursive: true }).filter((name) => name.endsWith(".js"));
const sharedNames = {};
for (const script of scripts) {
  const source = readFileSync(`${WEB}/${script}`, "utf8");
  for (const match of source.matchAll(TOP_LEVEL_DECLARATION)) {
    sharedNames[match.groups.name] = "writable";
  }
}

export default [
  js.configs.recommended,
  {
    languageOptions: {
      sourceType: "script",
      globals: { ...globals.browser, ...sharedNames },
    },
    rules: {
      // A shared name is declared in one script, which need not use it.
      "no-redeclare": ["error", { builtinGlobals: false }],
      "no-unused-vars": ["error", { vars: "local" }],

      // Each line does one thing.
      "max-len": ["error", { code: 100 }],
      "no-cond-assign": ["error", "always"],
      "no-multi-assign": "error",
      "no-nested-ternary": "error",
      "no-return-assign": ["error", "always"],
      "no-sequences": ["error", { allowInParentheses: false }],
      "one-var": ["error", "never"],
    },
  },
];
