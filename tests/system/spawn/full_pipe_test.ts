import { assertEquals } from "@std/assert";
import { it } from "node:test";
import { runProgram } from "../../support/child.ts";

it("a child that fills a pipe that nobody reads gets one warning, and others get none", async () => {
  const { status, stdout, stderr } = await runProgram(`import { createInterface } from "node:readline";
    import { once } from "node:events";
    import { Writable } from "node:stream";
    const start = (name, line) => spawn(name, ["-c", line]);
    const FLOOD = "echo ready; head -c 5000000 /dev/zero";

    await using unread = await start("sh", FLOOD + " >&2");
    await using abandoned = await start("/bin/sh", FLOOD);
    const lines = createInterface({ input: abandoned.value.stdout });
    await once(lines, "line");
    lines.close();

    await using quiet = await start("bash", "echo little; exec sleep 25");
    await using piped = await start("bash", FLOOD);
    piped.value.stdout.pipe(new Writable({ write() {} }));
    await using iterated = await start("bash", FLOOD);
    await iterated.value.stdout[Symbol.asyncIterator]().next();
    await using small = await start("bash", "printf %30000s; sleep 1");
    await using late = await start("bash", FLOOD + "; exec sleep 25");
    await pause(300);
    late.value.stdout.resume();

    await pause(2200);
    let length = 0;
    for await (const chunk of unread.value.stderr) length += chunk.length;
    await small.exited;
    for await (const chunk of small.value.stdout) length += chunk.length;
    console.log(String(length));`);
  const warning = (name, command) =>
    `leasehold: nobody is reading the ${name} of process "${command}", which blocks once the pipe is full. ` +
    'Read it, or set it to "inherit" or "ignore" in the "stdio" option of spawn.';
  assertEquals(stderr.trim().split("\n").sort(), [warning("stderr", "sh"), warning("stdout", "/bin/sh")]);
  assertEquals([status, stdout], [0, "5030000\n"]);
});
