// A page's scripts are joined into one, so each may use the names that the others declare at their top level.

import { readdirSync, readFileSync } from "node:fs";

import js from "@eslint/js";
import globals from "globals";

const WEB = "plugins/sinemod_report/web";
const scripts = readdirSync(WEB, { recursive: true }).filter((name) => name.endsWith(".js"));
const source = scripts.map((name) => readFileSync(`${WEB}/${name}`, "utf8")).join("\n");
const declarations = source.match(/^(?:async function|function|class|const|let) .*/gm);
const shared = declarations.flatMap((line) => [...line.matchAll(/(?:^(?:async )?\w+|,) ([\w$]+)(?= =|\(| \{| extends)/g)]);

export default [
  js.configs.recommended,
  {
    languageOptions: {
      sourceType: "script",
      globals: { ...globals.browser, ...Object.fromEntries(shared.map((match) => [match[1], "writable"])) },
    },
    rules: {
      "no-redeclare": ["error", { builtinGlobals: false }],
      "no-unused-vars": ["error", { vars: "local" }],
    },
  },
];
