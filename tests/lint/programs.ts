// Programs that are run before and after a linter has changed them.
import { assert, assertEquals } from "@std/assert";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { inProject, runProgram, start } from "../support/child.ts";

const PREAMBLE = `import { Mutex, Scope } from "@leasehold/leasehold";
import { closeOnExit, lockFile, tempDir, tryLockFile } from "@leasehold/leasehold/system";
import { existsSync } from "node:fs";
const mutex = new Mutex();
const lockPath = new URL("lock", import.meta.url).pathname;
async function lockState() {
  await using lock = await tryLockFile(lockPath);
  return lock ? "free" : "locked";
}`;

/** Each is reported, unless it `isQuiet`. `before` is what it prints, and `fixed` and `suggested` what it then prints. */
const PROGRAMS = {
  "a promise in a using": {
    code: `
      { using _lock = mutex.acquire(); console.log(mutex.tryAcquire() ? "free" : "locked"); }
      { using lock = mutex.tryAcquire(); console.log(lock ? "free" : "locked"); }`,
    before: "TypeError",
    fixed: "locked\nfree",
  },
  "a plain using of what ends asynchronously": {
    code: `
      { using scope = new Scope(); scope.defer(async () => console.log(await "closed")); }
      console.log("after");`,
    before: "TypeError",
    fixed: "closed\nafter",
  },
  "both awaits missing": {
    code: `
      { using _lock = lockFile(lockPath); console.log(await lockState()); }
      console.log(await lockState());`,
    before: "TypeError",
    fixed: "locked\nfree",
  },
  "a choice of promises, and a second variable": {
    code: `
      const other = new Mutex();
      let path;
      { using _lock = path ? other.acquire() : mutex.acquire(), folder = tempDir(); path = folder.value; }
      using lock = mutex.tryAcquire();
      console.log(typeof path, existsSync(path), lock ? "free" : "locked");`,
    before: "TypeError",
    fixed: "string false free",
  },
  "a declaration that does not throw on this path": {
    code: `
      async function work(isShared) {
        using _lock = isShared ? mutex.acquire() : undefined;
        console.log("first");
      }
      work(false);
      console.log("second");`,
    before: "first\nsecond",
  },
  "a daemon's lock and folder": {
    code: `
      const _lock = await lockFile(lockPath);
      const folder = await tempDir();
      const serve = (path) => setTimeout(async () => console.log(await lockState(), existsSync(path)), 100);
      serve(folder.value);`,
    before: "locked true",
  },
  "a daemon that follows the message's advice": {
    code: `
      closeOnExit(await lockFile(lockPath));
      setTimeout(async () => console.log(await lockState()), 100);`,
    before: "locked",
    isQuiet: true,
  },
  "a returned call that takes the same mutex": {
    code: `
      async function refresh() {
        using _lock = await mutex.acquire({ timeout: 5000 });
        return "refreshed";
      }
      async function update() {
        using _lock = await mutex.acquire();
        return refresh();
      }
      console.log(await update());`,
    before: "refreshed",
  },
  "a return that touches its value": {
    code: `
      async function load() {
        await new Promise((resolve) => setTimeout(resolve));
        using lock = mutex.tryAcquire();
        return lock ? "free" : "locked";
      }
      async function work() {
        using _lock = await mutex.acquire();
        return(load()).then(String);
      }
      console.log(await work());`,
    before: "free",
    suggested: "locked",
  },
};

const SYSTEM = inProject("src/system/mod.ts");

/** What a file prints, or "TypeError" if it dies of one. `runProgram` imports the rest of "/system" itself. */
async function outcomeOf(path) {
  const source = readFileSync(path, "utf8")
    .replace('"@leasehold/leasehold"', JSON.stringify(inProject("mod.ts")))
    .replace(/import \{.*\} from "@leasehold\/leasehold\/system";/, `import { tryLockFile } from "${SYSTEM}";`);
  const { status, stdout, stderr } = await runProgram(source);
  if (status === 0) return stdout.trim();
  return /^(error: .*)?TypeError/m.test(stderr) ? "TypeError" : stderr;
}

/** Runs each program as it is, after `--fix`, and after the suggestions. The linter must be set up in `cwd`. */
export async function assertProgramsSurvive(linter, cwd) {
  mkdirSync(join(cwd, "programs"), { recursive: true });
  const programs = Object.entries(PROGRAMS).map(([title, program], index) => {
    return { ...program, title, path: join(cwd, "programs", `${index}.mjs`) };
  });
  for (const { path, code } of programs) writeFileSync(path, `${PREAMBLE}\n${code}\n`);

  const reports = linter.readReports(JSON.parse((await start([...linter.command, "programs"], { cwd }).done).stdout));
  for (const { title, path, before, isQuiet = false } of programs) {
    const isReported = reports.some(({ file, rule }) =>
      basename(file) === basename(path) && rule.startsWith("leasehold/")
    );
    assert(isReported !== isQuiet, `${title} is ${isReported ? "" : "not "}reported`);
    assertEquals(await outcomeOf(path), before, `${title}, as it is`);
  }

  await start([...linter.command, "--fix", "programs"], { cwd }).done;
  for (const { title, path, before, fixed = before } of programs) {
    assertEquals(await outcomeOf(path), fixed, `${title}, after --fix`);
  }

  if (!linter.applySuggestions) return;
  await linter.applySuggestions(cwd, "programs");
  for (const { title, path, suggested } of programs.filter((program) => program.suggested)) {
    assertEquals(await outcomeOf(path), suggested, `${title}, after the suggestion`);
  }
}
