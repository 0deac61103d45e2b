// Runs the cases under deno lint, oxlint and ESLint, each of them set up by the lines that docs/lint.md gives.
import { assert, assertEquals } from "@std/assert";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { inProject, start } from "../support/child.ts";
import { CASES } from "./cases.ts";

const PLUGIN_SPECIFIER = /"[^"\n]*@leasehold\/leasehold\/[^"\n]*"/;

// The flags turn off each linter's own rules, so that every report is the plugin's, or a failure to parse.
export const LINTERS = [
  {
    name: "deno lint",
    configFile: "deno.json",
    command: ["deno", "lint", "--rules-tags=", "--json"],
    readReports({ diagnostics, errors }) {
      assertEquals(errors, []);
      return diagnostics.map(({ filename, code, range }) => ({ file: filename, rule: code, line: range.start.line }));
    },
  },
  {
    name: "oxlint",
    configFile: ".oxlintrc.json",
    command: ["node_modules/.bin/oxlint", "--allow=correctness", "--format=json"],
    readReports: ({ diagnostics }) =>
      diagnostics.map(({ filename, code, message, labels }) => ({
        file: filename,
        rule: code?.replace(/\((.*)\)/, "/$1") ?? message,
        line: labels[0]?.span.line,
      })),
    async applySuggestions(cwd, folder) {
      await start([...this.command, "--fix", "--fix-suggestions", folder], { cwd }).done;
    },
  },
  {
    name: "ESLint",
    configFile: "eslint.config.mjs",
    command: ["node_modules/.bin/eslint", "--format=json"],
    readReports: (files) =>
      files.flatMap(({ filePath, messages }) =>
        messages.map(({ ruleId, message, line }) => ({ file: filePath, rule: ruleId ?? message, line }))
      ),
    // ESLint has no flag for this, so do as an editor would, from the end of each file.
    async applySuggestions(cwd, folder) {
      const { stdout } = await start([...this.command, folder], { cwd }).done;
      for (const { filePath, messages } of JSON.parse(stdout)) {
        let code = readFileSync(filePath, "utf8");
        for (const { fix: { range, text } } of messages.flatMap(({ suggestions = [] }) => suggestions).reverse()) {
          code = code.slice(0, range[0]) + text + code.slice(range[1]);
        }
        writeFileSync(filePath, code);
      }
    },
  },
];

/** Makes a project in `folder` that has the pinned linters, and `packages` too. */
export async function installLinters(folder, ...packages) {
  mkdirSync(folder, { recursive: true });
  for (const file of ["package.json", "package-lock.json"]) {
    cpSync(inProject(`tests/lint/linters/${file}`), join(folder, file));
  }
  await npm(folder, "ci");
  if (packages.length > 0) await npm(folder, "install", ...packages);
}

async function npm(cwd, ...args) {
  const flags = ["--include=dev", "--prefer-offline", "--no-audit"];
  const { status, stderr } = await start(["npm", ...args, ...flags], { cwd }).done;
  assert(status === 0, `npm ${args[0]} failed:\n${stderr}`);
}

/** The first code block after the docs name the file. */
function configFromDocs(file) {
  const page = readFileSync(inProject("docs/lint.md"), "utf8");
  const [, config] = new RegExp(`\`${file}\`:\n\n\`\`\`[\\w ]+\n(.*?)\`\`\``, "s").exec(page) ?? [];
  assert(PLUGIN_SPECIFIER.test(config), `docs/lint.md does not show a ${file} that loads the plugin`);
  return config;
}

/** Sets a linter up in `folder`. `pluginPath` replaces the installed package. */
export function configure(linter, folder, { pluginPath } = {}) {
  let config = configFromDocs(linter.configFile);
  if (pluginPath) config = config.replace(PLUGIN_SPECIFIER, JSON.stringify(pluginPath));
  writeFileSync(join(folder, linter.configFile), config);
}

/** Lints every case, fixes them, and then takes every suggestion, if the linter has those. */
export async function assertCasesHold(linter, folder, options) {
  assert(CASES.some(({ code, fixed }) => fixed !== code), "no case has a fix");
  assert(CASES.some(({ fixed, suggested }) => suggested !== fixed), "no case has a suggestion");
  configure(linter, folder, options);
  mkdirSync(join(folder, "cases"), { recursive: true });
  // oxlint takes a ".ts" file with no import for a script, which may not have a `using` at its top level.
  const cases = CASES.map((each, index) => ({ ...each, path: join(folder, "cases", `${index}.mts`) }));
  for (const { path, code } of cases) writeFileSync(path, code);

  const { status, stdout, stderr } = await start([...linter.command, "cases"], { cwd: folder }).done;
  assert(status === 1 && /^[[{]/.test(stdout), `${linter.name} ended with status ${status}:\n${stdout}${stderr}`);
  const found = linter.readReports(JSON.parse(stdout));
  await start([...linter.command, "--fix", "cases"], { cwd: folder }).done;
  const afterFixes = cases.map(({ path }) => readFileSync(path, "utf8"));
  await linter.applySuggestions?.(folder, "cases");

  const describe = (reports) => reports.map(({ rule, line }) => `${line}: ${rule}`).sort();
  const differences = cases.flatMap(({ title, path, reports, fixed, suggested }, index) => {
    const expected = {
      reports: describe(reports.map(({ rule, line }) => ({ rule: `leasehold/${rule}`, line }))),
      fixed,
      suggested: linter.applySuggestions ? suggested : fixed,
    };
    const actual = {
      reports: describe(found.filter(({ file }) => basename(file) === basename(path))),
      fixed: afterFixes[index],
      suggested: readFileSync(path, "utf8"),
    };
    return JSON.stringify(actual) === JSON.stringify(expected) ? [] : [{ title, expected, actual }];
  });
  assert(differences.length === 0, `${linter.name} differs:\n${JSON.stringify(differences, null, 2)}`);
}
