import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { getEventListeners, once } from "node:events";
import { existsSync } from "node:fs";
import process from "node:process";
import { text } from "node:stream/consumers";
import { it } from "node:test";
import { spawn } from "../../../src/system/mod.ts";
import { childrenOf, isAlive, pause, runProgram, start, tempFolder, until } from "../../support/child.ts";

/** Starts a line of shell that prints a process ID first. */
async function family(line, options) {
  const child = await spawn("sh", ["-c", line], options);
  return Object.assign(child, { printed: Number(await once(child.value.stdout, "data")) });
}

it("spawn passes arguments and options as they are, and loses no output of a quick child", async () => {
  await using child = await spawn("sh", ["-c", 'printf "%s|" "$1" "$A" "$PWD"; exit 3', "-", "$(a) *"], {
    cwd: "/",
    env: { A: "b", PATH: process.env.PATH },
  });
  assertEquals([await text(child.value.stdout), await child.exited], ["$(a) *|b|/|", { code: 3, signal: null }]);
});

it("spawn rejects with the system's error, or a clear one, and starts nothing", async () => {
  assertEquals((await assertRejects(() => spawn("no-such-command"))).code, "ENOENT");
  assertEquals((await assertRejects(() => spawn("/etc/passwd"))).code, "EACCES");
  assertEquals((await assertRejects(() => spawn("true", [], { cwd: "/no/such" }))).code, "ENOENT");
  await assertRejects(() => spawn("true", { grace: 1 }), TypeError, '"args" must be an array');
  await assertRejects(() => spawn("true", [], { grace: -1 }), RangeError, '"grace"');
  await assertRejects(() => spawn("true", [], { detached: false }), TypeError, '"detached"');
  const signal = AbortSignal.abort();
  assertStrictEquals(await assertRejects(() => spawn("sleep", ["30"], { signal })), signal.reason);
  await assertRejects(() => spawn("true", [], { timeout: -1 }), RangeError, '"timeout"');
  await assertRejects(() => spawn("true", [], { killSignal: "SIGNOPE" }), Error, '"killSignal" must be a signal');
  assertEquals(childrenOf(process.pid, "sleep\x0030"), []);
});

it("release ends the whole group by SIGTERM, a stopped member too", async () => {
  const child = await family("sleep 30 & kill -STOP $!; echo $!; wait", { grace: 25_000 });
  const since = performance.now();
  await child.release();
  assertEquals([isAlive(child.printed), await child.exited], [false, { code: null, signal: "SIGTERM" }]);
  assert(performance.now() - since < 20_000);
});

it("release waits for a grandchild whose parent has gone, and kills it after the grace", async () => {
  const child = await family(`sh -c 'trap "" TERM; echo $$; exec sleep 30' &`, { grace: 300 });
  assertEquals([await child.exited, isAlive(child.printed)], [{ code: 0, signal: null }, true]);
  const since = performance.now();
  await child.release();
  assertEquals([isAlive(child.printed), performance.now() - since >= 299], [false, true]);
});

it("a child has its grace to end in its own way", async () => {
  const child = await family("trap 'sleep 0.2; exit 9' TERM; echo $$; sleep 30 & wait");
  await child.release();
  assertEquals(await child.exited, { code: 9, signal: null });
});

it("an abort ends the group, and leaves the lease to its holder", async () => {
  const controller = new AbortController();
  await using child = await family("sleep 30 & echo $!; wait", { signal: controller.signal });
  controller.abort();
  assertEquals([(await child.exited).signal, child.released], ["SIGTERM", false]);
  await until("the grandchild to end", () => !isAlive(child.printed), 5000);
});

it("a group that has ended by itself is forgotten by the signal", async () => {
  const { signal } = new AbortController();
  await using child = await spawn("sh", ["-c", "sleep 0.2 &"], { signal, stdio: "ignore" });
  await child.exited;
  await until("the listener to go", () => getEventListeners(signal, "abort").length === 0);
});

it("a cwd that cannot be entered is blamed, and not the command", async () => {
  const missing = await assertRejects(() => spawn("true", [], { cwd: "/no/such" }), Error, '"cwd" does not exist');
  assert(missing.message.includes("/no/such"));
  await assertRejects(() => spawn("true", [], { cwd: new URL("file:///no/such") }), Error, '"cwd" does not exist');
  await assertRejects(() => spawn("true", [], { cwd: "/etc/passwd" }), Error, '"cwd" is not a folder');
  await assertRejects(() => spawn("no-such-command", [], { cwd: "/" }), Error, "no-such-command");
});

const READERS = {
  "iterating": text,
  "data events": async (stream) => {
    let all = "";
    await once(stream.on("data", (chunk) => all += chunk), "end");
    return all;
  },
};

for (const [how, read] of Object.entries(READERS)) {
  it(`output can be read by ${how} after the child has exited, at once or later`, async () => {
    await using child = await spawn("sh", ["-c", "echo out; printf %30000s >&2"]);
    await child.exited;
    assertEquals(await read(child.value.stdout), "out\n");
    await pause(50);
    assertEquals((await read(child.value.stderr)).length, 30_000);
  });
}

it("unread output holds up neither the close event, nor a descendant, nor its pipe after the release", async () => {
  await using early = await spawn("echo", ["unread"]);
  await once(early.value, "close");
  await using late = await spawn("echo", ["unread"]);
  await late.exited;
  await once(late.value, "close");

  using folder = tempFolder();
  await using _writer = await spawn("sh", ["-c", "(timeout 30 head -c 5000000 /dev/zero && touch done) &"], {
    cwd: folder.path,
  });
  await until("the descendant to finish", () => existsSync(`${folder.path}/done`));

  const released = await spawn("echo", ["unread"]);
  const { stdout } = released.value;
  await released.exited;
  await released.release();
  await until("the pipe to close", () => stdout.destroyed);
});

it("a child need not read all its input", async () => {
  const { status, stdout, stderr } = await runProgram(`
    await using child = await spawn("head", ["-c", "1"]);
    child.value.stdin.end(new Uint8Array(8_000_000));
    console.log(JSON.stringify(await child.exited));
    await pause(200);`);
  assertEquals([status, stdout, stderr], [0, '{"code":0,"signal":null}\n', ""]);
});

it("a timeout ends the whole group, whether or not the child is still there", async () => {
  for (const line of ["sleep 60 & echo $!; wait", "sleep 60 & echo $!"]) {
    await using child = await family(line, { timeout: 1000 });
    await until("the grandchild to end", () => !isAlive(child.printed));
  }
});

it("an abort and a timeout send killSignal, and a release SIGTERM", async () => {
  const controller = new AbortController();
  await using aborted = await spawn("sleep", ["30"], { signal: controller.signal, killSignal: "SIGUSR2" });
  await using timedOut = await spawn("sleep", ["30"], { timeout: 1, killSignal: 9 });
  const released = await spawn("sleep", ["30"], { timeout: 0, killSignal: "SIGKILL" });
  controller.abort();
  assertEquals([(await aborted.exited).signal, (await timedOut.exited).signal], ["SIGUSR2", "SIGKILL"]);
  await released.release();
  assertEquals((await released.exited).signal, "SIGTERM");
});

it("a group gets no signal while it is leased, even when only a zombie can be seen in it", async () => {
  // The zombie's parent leaves the group, and reaps nothing.
  const { stdout, stderr } = await runProgram(`
    const sent = [];
    const kill = process.kill;
    process.kill = (pid, signal) => (sent.push(signal), kill.call(process, pid, signal));
    const line = "(sleep 0.1 & exec setsid sleep 3) & sleep 0.5";
    await using child = await spawn("sh", ["-c", line], { stdio: "ignore" });
    await child.exited;
    await pause(1200);
    console.log(JSON.stringify([...new Set(sent)]));`);
  assertEquals([stdout, stderr], ["[0]\n", ""]);
});

it("a process whose main thread has ended is no zombie, and has its grace", async () => {
  const source = `import ctypes, os, signal, threading, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
threading.Thread(target=lambda: (time.sleep(1.5), open("done", "w").close(), os._exit(0))).start()
print(os.getpid(), flush=True)
ctypes.CDLL(None).pthread_exit(None)`;
  using folder = tempFolder();
  const child = await family('python3 -c "$SOURCE" &', {
    cwd: folder.path,
    env: { ...process.env, SOURCE: source },
    grace: 25_000,
  });
  await until("the main thread to end", () => !isAlive(child.printed));
  await child.release();
  assert(existsSync(`${folder.path}/done`));
});

it("on Windows, a child is still ended when taskkill fails", async () => {
  using tools = tempFolder();
  await start(["ln", "-s", "/bin/false", `${tools.path}/taskkill`]).done;
  const { stdout, stderr } = await runProgram(`
    process.env.PATH = ${JSON.stringify(tools.path)} + ":" + process.env.PATH;
    const pretend = (value) => Object.defineProperty(process, "platform", { value, configurable: true });
    const child = await spawn("sleep", ["20"], { stdio: "ignore" });
    const { sendSignal } = await import(project("src/system/child/send_signal.ts"));
    pretend("win32");
    sendSignal(child.value, "SIGTERM");
    pretend("linux");
    console.log((await child.exited).signal);`);
  assertEquals([stdout, stderr], ["SIGKILL\n", ""]);
});
