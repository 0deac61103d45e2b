// The plugin's source, as JSR has it, under the real linters. tests/install does the same with the tarball.
import { assertEquals } from "@std/assert";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, it } from "node:test";
import { inProject, start, tempFolder } from "../support/child.ts";
import { assertProgramsSurvive } from "./programs.ts";
import { assertCasesHold, configure, installLinters, LINTERS } from "./real_linters.ts";

const folder = tempFolder();

before(() => installLinters(folder.path));
after(() => folder[Symbol.dispose]());

for (const linter of LINTERS) {
  it(`${linter.name} reports and fixes every case with the plugin's source`, async () => {
    await assertCasesHold(linter, folder.path, { pluginPath: inProject("src/lint/mod.ts") });
  });

  it(`the fixes of ${linter.name} mend programs that throw, and break none that works`, async () => {
    configure(linter, folder.path, { pluginPath: inProject("src/lint/mod.ts") });
    await assertProgramsSurvive(linter, folder.path);
  });
}

it("ESLint's types show a promise that the file does not, and clear a call that only looks like one", async () => {
  const files = {
    "tsconfig.json": '{ "compilerOptions": { "strict": true, "target": "esnext", "module": "preserve", "types": [] } }',
    "eslint.config.mjs": `import leasehold from ${JSON.stringify(inProject("src/lint/mod.ts"))};
      import parser from "@typescript-eslint/parser";
      const languageOptions = { parser, parserOptions: { projectService: true } };
      export default [{ files: ["**/*.ts"], languageOptions }, leasehold.configs.recommended];`,
    "db.ts": `export declare function connect(): Promise<Disposable & { value: { count(): number } }>;
      export declare function save(): Promise<void>;`,
    "main.ts": `import { connect, save } from "./db";
      export async function wrong() { using db = await connect(); return save(); }
      export async function right() { using db = await connect(); return db.value.count(); }
      export async function generic<T>(fn: () => T) { using db = await connect(); return fn(); }`,
  };
  const cwd = join(folder.path, "typed");
  mkdirSync(cwd);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const { stdout, stderr } = await start(["../node_modules/.bin/eslint", "--format=json", "main.ts"], { cwd }).done;
  assertEquals(stderr, "");
  const reports = JSON.parse(stdout)[0].messages.map(({ ruleId, line }) => `${line}: ${ruleId}`);
  assertEquals(reports, ["2: leasehold/no-unawaited-return", "4: leasehold/no-unawaited-return"]);
});
