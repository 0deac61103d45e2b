// Runs the scripts of docs/tutorial.md, with a failure put in, and checks what the page says of each.
import { assert, assertEquals } from "@std/assert";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { inProject, pause, program, RUNTIME, start, until } from "../support/child.ts";

const page = readFileSync(inProject("docs/tutorial.md"), "utf8");
const scripts = Array.from(page.matchAll(/```ts\n(.*?)```/gs), (match) => match[1]);

const STEPS = [
  { name: "finally", keepsBothErrors: false, survivesHang: false, survivesSignals: false },
  { name: "using", keepsBothErrors: true, survivesHang: false, survivesSignals: false },
  { name: "Scope", keepsBothErrors: true, survivesHang: true, survivesSignals: false },
  { name: "main", keepsBothErrors: true, survivesHang: true, survivesSignals: true },
];

function replace(source, pattern, replacement) {
  assert(pattern.test(source), `The tutorial's script has no ${pattern}`);
  return source.replace(pattern, replacement);
}

const withThrow = (source) => replace(source, /await sleep\(.*/, 'throw new Error("work " + "failed");');

const withLongWork = (source) => replace(source, /await sleep\(100/, 'console.log("ready"); await sleep(25_000');

const withClose = (source, body) =>
  `function openFaulty() {
    const close = async () => { ${body} };
    return { writeFile() {}, close, [Symbol.asyncDispose]: close };
  }
  ${replace(source, /await open\(/, "await openFaulty(")}`;

/** Starts a script with a temporary directory of its own. Errors that it does not catch are listed on stderr. */
function launch(source) {
  const script = program(`await import("./export.ts").catch((error) => {
    for (const leaf of lib.flattenErrors(error)) console.error(leaf.message);
    process.exit(1);
  });`);
  const linked = source
    .replace('"@leasehold/leasehold"', JSON.stringify(inProject("mod.ts")))
    .replace('"@leasehold/leasehold/system"', JSON.stringify(inProject("src/system/mod.ts")));
  writeFileSync(join(script.path, "package.json"), '{ "type": "module" }');
  writeFileSync(join(script.path, "export.ts"), linked);
  const running = start(script.command, { env: { TMPDIR: script.path } });
  return {
    running,
    hasFolder: () => readdirSync(script.path).some((name) => name.startsWith("export-")),
    async [Symbol.asyncDispose]() {
      await running[Symbol.asyncDispose]();
      script[Symbol.dispose]();
    },
  };
}

it("the tutorial has one script for each step", () => assertEquals(scripts.length, STEPS.length));

for (const [index, { name, keepsBothErrors, survivesHang, survivesSignals }] of STEPS.entries()) {
  const source = scripts[index];

  it(`tutorial, ${name}: a throw removes the folder`, async () => {
    await using script = launch(withThrow(source));
    const { status, stderr } = await script.running.done;
    assert(stderr.includes("work failed"), stderr);
    assertEquals([status, script.hasFolder()], [1, false]);
  });

  it(`tutorial, ${name}: a failed close ${keepsBothErrors ? "keeps" : "hides"} the work's error`, async () => {
    await using script = launch(withClose(withThrow(source), 'throw new Error("close " + "failed");'));
    const { stderr } = await script.running.done;
    assert(stderr.includes("close failed"), stderr);
    // Bun prints the errors inside an AggregateError, but not its own message, which has the label.
    if (name === "Scope") assertEquals(stderr.includes("orders.csv: "), RUNTIME !== "bun", stderr);
    assertEquals([stderr.includes("work failed"), script.hasFolder()], [keepsBothErrors, false]);
  });

  it(`tutorial, ${name}: the folder ${survivesHang ? "goes" : "stays"} when the close hangs`, async () => {
    await using script = launch(withClose(source, 'console.log("closing"); await sleep(25_000);'));
    await script.running.printed("closing");
    if (survivesHang) {
      const { stderr } = await script.running.done;
      assert(stderr.includes("1000 ms"), stderr);
    } else {
      await pause(100);
    }
    assertEquals(script.hasFolder(), !survivesHang);
  });

  for (const signal of ["SIGINT", "SIGKILL"]) {
    it(`tutorial, ${name}: the folder ${survivesSignals ? "goes" : "stays"} on ${signal}`, async () => {
      await using script = launch(withLongWork(source));
      await script.running.printed("ready");
      assert(script.hasFolder());
      script.running.kill(signal);
      const ending = await script.running.done;
      assertEquals([ending.signal, ending.stdout], [signal, "ready\n"]);
      if (survivesSignals && signal === "SIGKILL") await until("the watchdog", () => !script.hasFolder());
      assertEquals(script.hasFolder(), !survivesSignals);
    });
  }
}
