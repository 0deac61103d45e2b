import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { FolderWatcher } from "../../examples/folder_watcher.ts";
import { ClosedError, trackLeaks } from "../../mod.ts";
import { commandFor, start, tempFolder, until, withoutStopNotice } from "../support/child.ts";

function twoFolders() {
  const root = tempFolder();
  const [a, b] = ["a", "b"].map((name) => join(realpathSync(root.path), name));
  for (const folder of [a, b]) mkdirSync(folder);
  return { ...root, a, b };
}

function touch(folder, name) {
  writeFileSync(join(folder, name), "text");
  return join(folder, name);
}

function recorder() {
  const [seen, errors] = [new Set(), []];
  const handlers = { onChange: (paths) => paths.forEach((path) => seen.add(path)), onError: (e) => errors.push(e) };
  return { seen, errors, handlers, sees: (path) => until(path, () => seen.has(path)) };
}

it("a folder watcher follows new settings, and misses no change in a folder that it keeps", async () => {
  using _leaks = trackLeaks();
  using folders = twoFolders();
  const { a, b } = folders;
  const { seen, errors, handlers, sees } = recorder();
  using watcher = new FolderWatcher({ folders: [a], suffix: ".ts", delay: 5 }, handlers);
  touch(a, "ignored.md");
  const during = touch(a, "during.ts");
  watcher.configure({ folders: [a, b], suffix: ".ts", delay: 5 });
  await sees(during);
  assertEquals(watcher.folders, [a, b]);

  watcher.configure({ folders: [b], suffix: ".md", delay: 5 });
  touch(a, "dropped.md");
  touch(b, "ignored.ts");
  const after = touch(b, "after.md");
  await sees(after);
  assertEquals([watcher.folders, [...seen], errors], [[b], [during, after], []]);
});

it("a folder watcher keeps its settings when new ones are bad, and holds nothing once it is closed", async () => {
  using leaks = trackLeaks();
  using folders = twoFolders();
  const { a, b } = folders;
  const { handlers, sees } = recorder();
  const settings = { folders: [a], suffix: "", delay: 5 };
  using watcher = new FolderWatcher(settings, handlers);
  assertThrows(() => watcher.configure({ ...settings, folders: [a, b, join(b, "missing")] }));
  assertThrows(() => watcher.configure({}), TypeError, '"folders"');
  assertEquals(watcher.folders, [a]);
  await sees(touch(a, "still watched"));

  watcher.configure({ ...settings, delay: 20_000 });
  touch(a, "never reported");
  await until("the timer", () => leaks.open().some(({ owner }) => owner === "leaseOf"));
  watcher[Symbol.dispose]();
  assertThrows(() => watcher.configure(settings), ClosedError);
  assertEquals([watcher.folders, leaks.open()], [[], []]);
});

it("the folder watcher's script reads its settings again, outlives bad ones, and ends on Ctrl-C", async () => {
  using folders = twoFolders();
  const { a, b, path } = folders;
  const file = join(path, "settings.json");
  const save = (folder) => writeFileSync(file, JSON.stringify({ folders: [folder], suffix: ".ts", delay: 5 }));
  save(a);
  await using script = start([...commandFor("examples/folder_watcher.ts"), file], { timeout: 60_000 });
  await script.printed(`watching ${a}`);
  writeFileSync(file, "{");
  await until("the complaint", () => script.stderr !== "");
  await script.printed(touch(a, "first.ts"));
  save(b);
  await script.printed(`watching ${b}`);
  await script.printed(touch(b, "second.ts"));
  script.kill("SIGINT");
  const { signal, stderr } = await script.done;
  assertEquals(signal, "SIGINT");
  assertMatch(withoutStopNotice(stderr, "SIGINT"), /^(folder_watcher: SyntaxError.*\n)+$/);
});
