// Prints the SHA-256 of every regular file under a folder, as `sha256sum` does.
// Usage: checksum.ts [FOLDER]. Symbolic links are not followed.
import { createHash } from "node:crypto";
import { type FileHandle, open, readdir } from "node:fs/promises";
import { relative, sep } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { CancellableLifetime, finalizerFn, IDPool, NumberedRegistry } from "../mod.ts";
import { main } from "../src/system/mod.ts";

const CONCURRENCY = 16;
const folder = process.argv[2] ?? (relative(".", fileURLToPath(new URL("../src", import.meta.url))) || ".");
const clearLine = process.stderr.isTTY ? "\r\x1b[K" : "";

const workers = new IDPool();
const openFiles = new NumberedRegistry<FileHandle>();
let hashed = 0;
let failed = 0;

function complain(path: string, error: unknown): void {
  const { message } = error as Error;
  console.error(`${clearLine}checksum: ${path}: ${/^E[A-Z]+: ([^,]+)/.exec(message)?.[1] ?? message}`);
  failed++;
}

async function* filesUnder(parent: string): AsyncGenerator<string> {
  const entries = await readdir(parent, { withFileTypes: true }).catch((error) => complain(parent, error));
  for (const entry of entries ?? []) {
    const path = (parent.endsWith(sep) ? parent : parent + sep) + entry.name;
    if (entry.isDirectory()) yield* filesUnder(path);
    else if (entry.isFile()) yield path;
  }
}

async function hashFile(worker: number, path: string, buffer: Uint8Array): Promise<string> {
  await using handle = await open(path);
  openFiles.register(worker, handle);
  using _entry = finalizerFn(() => openFiles.unregister(worker));
  using file = openFiles.lock(worker, path);
  const hash = createHash("sha256");
  while (true) {
    const { bytesRead } = await file.value.read(buffer, 0, buffer.length, null);
    if (bytesRead === 0) break;
    hash.update(buffer.subarray(0, bytesRead));
  }
  return hash.digest("hex");
}

async function work(job: CancellableLifetime, paths: AsyncIterable<string>): Promise<void> {
  using worker = workers.lease();
  const buffer = new Uint8Array(256 * 1024);
  for await (const path of paths) {
    using checkout = job.tryCheckout(path);
    if (!checkout) return;
    try {
      const digest = await hashFile(worker.value, path, buffer);
      // sha256sum escapes these three characters, and marks the line with a backslash.
      const name = path.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
      if (process.stdout.isTTY) process.stderr.write(clearLine);
      await new Promise((done) => process.stdout.write(`${name === path ? "" : "\\"}${digest}  ${name}\n`, done));
      hashed++;
    } catch (error) {
      complain(path, error);
    }
  }
}

function showProgress(): void {
  if (clearLine) process.stderr.write(`${clearLine}${hashed} hashed, ${openFiles.size} open`);
}

async function checksum(signal: AbortSignal): Promise<void> {
  await using job = new CancellableLifetime({ name: "checksum", signal });
  const progress = setInterval(showProgress, 100);
  using _progress = finalizerFn(() => clearInterval(progress));
  const paths = filesUnder(folder);
  await Promise.all(Array.from({ length: CONCURRENCY }, () => work(job, paths)));
  const open = job.checkouts + workers.size + openFiles.size;
  console.error(`${clearLine}${hashed} hashed, ${failed} failed, ${open} leases open`);
}

// After Ctrl-C the files in hand may take as long as they need.
await main(async ({ signal }) => {
  await readdir(folder).catch((error) => complain(folder, error));
  if (failed === 0) await checksum(signal);
  if (failed > 0 && !signal.aborted) return 1;
}, { timeout: Infinity });
