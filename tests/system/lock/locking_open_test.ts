// The platforms where `open` itself takes the lock, imitated on Linux.
import { assertEquals } from "@std/assert";
import { it } from "node:test";
import { program, runProgram, start } from "../../support/child.ts";

const PLATFORMS = {
  darwin: { flag: 0x20, refusal: "EAGAIN" },
  freebsd: { flag: 0x20, refusal: "EAGAIN" },
  netbsd: { flag: 0x20, refusal: "EAGAIN" },
  openbsd: { flag: 0x20, refusal: "EAGAIN" },
  win32: { flag: 0x10000000, refusal: "EBUSY" },
};

// Deno would use a lock of its own.
const PRELUDE = `
  const { tryLockFile } = await import(project("src/system/mod.ts"));
  if (globalThis.Deno) Deno.FsFile.prototype.tryLockSync = undefined;
  const path = here + "/lock";
  const imitate = (platform) => Object.defineProperty(process, "platform", { value: platform, configurable: true });
  const openLocks = () => fs.readdirSync("/proc/self/fd").filter((fd) =>
    fs.existsSync("/proc/self/fd/" + fd) && fs.readlinkSync("/proc/self/fd/" + fd).startsWith(path)
  ).length;
`;

// Linux ignores both flags, just as a runtime that drops them would.
it("a locking open that keeps nobody out is an error, and leaves no file open", async () => {
  const platforms = Object.keys(PLATFORMS);
  const { stdout, stderr } = await runProgram(`${PRELUDE}
    for (const platform of ${JSON.stringify(platforms)}) {
      imitate(platform);
      for (const take of [lockFile, tryLockFile]) {
        console.log(await take(path).then(() => "locked", (error) => error.message.replace(/.*: /, "")));
      }
    }
    imitate("linux");
    console.log(openLocks());
  `);
  const messages = platforms.flatMap((platform) =>
    Array(2).fill(
      `the lock would keep nobody out, since this runtime or file system ignores the flag that locks a file on ${platform}`,
    )
  );
  assertEquals([stdout.trim().split("\n"), stderr], [[...messages, "0"], ""]);
});

/** Runs a program where `openSync` honours the platform's flag. It runs on Node, where an import can be replaced. */
async function runWithLockingOpen(platform, source) {
  const { flag, refusal } = PLATFORMS[platform];
  using script = program(`${PRELUDE}
    const { openSync, closeSync } = fs;
    const inodesByFd = new Map();
    let afterLocking = () => {};
    fs.default.openSync = (path, flags, mode) => {
      const fd = openSync(path, flags, mode);
      if (!(flags & ${flag})) return fd;
      const { ino } = fs.fstatSync(fd);
      if ([...inodesByFd.values()].includes(ino)) {
        closeSync(fd);
        throw Object.assign(new Error("locked"), { code: "${refusal}" });
      }
      inodesByFd.set(fd, ino);
      afterLocking();
      return fd;
    };
    fs.default.closeSync = (fd) => {
      inodesByFd.delete(fd);
      closeSync(fd);
    };
    (await import("node:module")).syncBuiltinESMExports();
    imitate("${platform}");
    ${source}
  `);
  const { stdout, stderr } = await start(["node", script.command.at(-1)]).done;
  assertEquals(stderr, "");
  return stdout;
}

for (const platform of ["darwin", "win32"]) {
  it(`${platform}: a locking open that keeps others out gives the lock to one at a time`, async () => {
    const stdout = await runWithLockingOpen(
      platform,
      `fs.symlinkSync("lock", here + "/link");
      const first = await lockFile(path);
      console.log(await tryLockFile(here + "/link"), openLocks());
      const waiting = lockFile(here + "/link");
      await first.release();
      await (await waiting).release();
      console.log(openLocks());`,
    );
    assertEquals(stdout, "undefined 1\n0\n");
  });
}

it("a file that is deleted just after a locking open is not taken for a lock that fails to exclude", async () => {
  const stdout = await runWithLockingOpen(
    "darwin",
    `afterLocking = () => {
      afterLocking = () => {};
      fs.rmSync(path);
    };
    await lockFile(path);
    console.log([...inodesByFd.values()].join() === String(fs.statSync(path).ino), openLocks());`,
  );
  assertEquals(stdout, "true 1\n");
});
