import { assertEquals, assertStringIncludes } from "@std/assert";
import { it } from "node:test";
import { runProgram } from "../../support/child.ts";

async function outcome(source) {
  const { status, stdout, stderr } = await runProgram(`const say = (text) => () => console.log(text);\n${source}`);
  return { status, lines: stdout.trim().split("\n"), stderr };
}

it("a key closes the earlier resource with that key, and no other", async () => {
  const result = await outcome(`
    closeOnExit(say("no key"));
    closeOnExit(say("users"), { key: "users" });
    for (const load of [1, 2, 3]) closeOnExit(say("orders " + load), { key: "orders" });
    console.log("end");`);
  assertEquals(result, {
    status: 0,
    lines: ["orders 1", "orders 2", "end", "orders 3", "users", "no key"],
    stderr: "",
  });
});

it("copies of the package share their keys", async () => {
  const { lines } = await outcome(`
    fs.cpSync(project("src"), here + "/copy", { recursive: true });
    fs.writeFileSync(here + "/copy/package.json", '{ "type": "module" }');
    const copy = await import(here + "/copy/system/mod.ts");
    closeOnExit(say("first"), { key: "orders" });
    copy.closeOnExit(say("second"), { key: "orders" });
    closeOnExit(say("third"), { key: "orders" });
    console.log(copy.closeOnExit === closeOnExit ? "one copy" : "two copies");`);
  assertEquals(lines, ["first", "second", "two copies", "third"]);
});

it("the same resource under the same key stays open, and is closed once", async () => {
  const { lines } = await outcome(`
    const resource = say("closed");
    const first = closeOnExit(resource, { key: "orders" });
    closeOnExit(resource, { key: "orders" });
    first[Symbol.dispose]();
    console.log("end");`);
  assertEquals(lines, ["end", "closed"]);
});

it("a registration that was disposed of frees its key, but not a successor's", async () => {
  const { lines } = await outcome(`
    closeOnExit(say("kept open"), { key: "orders" })[Symbol.dispose]();
    const second = closeOnExit(say("second"), { key: "orders" });
    closeOnExit(say("third"), { key: "orders" });
    second[Symbol.dispose]();
    closeOnExit(say("fourth"), { key: "orders" });
    console.log("end");`);
  assertEquals(lines, ["second", "third", "end", "fourth"]);
});

it("a shutdown waits for a replaced resource that is still closing", async () => {
  const { lines } = await outcome(`
    closeOnExit(async () => { console.log("begun"); await pause(200); console.log("done"); }, { key: "orders" });
    closeOnExit(say("second"), { key: "orders" });
    await main(() => {});`);
  assertEquals(lines, ["begun", "second", "done"]);
});

it("process.exit() does not close a replaced resource again", async () => {
  const { lines } = await outcome(`
    closeOnExit(say("first"), { key: "orders" });
    closeOnExit(say("second"), { key: "orders" });
    process.exit();`);
  assertEquals(lines, ["first", "second"]);
});

it("a failure to close a replaced resource is printed, and the program goes on", async () => {
  const { status, lines, stderr } = await outcome(`
    closeOnExit(crash, { key: "orders", label: "the pool" });
    closeOnExit(say("second"), { key: "orders" });
    await pause(20);
    console.log("end");`);
  assertEquals([status, lines], [0, ["end", "second"]]);
  assertStringIncludes(stderr, "Cannot close the pool after it was replaced");
  assertStringIncludes(stderr, "the crash");
});

it("a call that is refused leaves the earlier resource open", async () => {
  const { lines } = await outcome(`
    closeOnExit(say("first"), { key: "orders" });
    try { closeOnExit({}, { key: "orders" }); } catch (error) { console.log(error.name); }
    try { closeOnExit(say("second"), { key: 1 }); } catch (error) { console.log(error.message); }`);
  assertEquals(lines, ["NotCloseableError", 'Cannot close on exit: "key" must be a string, got 1', "first"]);
});
