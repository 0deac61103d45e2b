// A cache of files that stays within a disk budget, and never deletes one that is being read.
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type CachedResource, closerFn, GarbageCollector, type Lease } from "../mod.ts";

export class FolderCache implements AsyncDisposable {
  readonly #folder: string;
  readonly #collector: GarbageCollector;
  readonly #files = new Map<string, CachedResource<string>>();

  constructor(folder: string, maxDisk: number) {
    this.#folder = folder;
    this.#collector = new GarbageCollector({ maxDisk });
  }

  /** The path of the key's file, which stays until the lease ends. */
  async open(key: string, download: () => Promise<Uint8Array>): Promise<Lease<string>> {
    const cached = this.#files.get(key)?.tryAcquire();
    if (cached) return cached;
    const bytes = await download();
    // A fresh name: the key is not safe in a path, and the key's last file may still be on its way out.
    const path = join(this.#folder, crypto.randomUUID());
    await writeFile(path, bytes);
    const close = async () => {
      await rm(path);
      if (this.#files.get(key) === file) this.#files.delete(key);
    };
    const file = this.#collector.register(path, { close, diskSize: bytes.length, memorySize: 0 });
    this.#files.set(key, file);
    const lease = file.tryAcquire({ purpose: key })!;
    await this.#collector.collect().catch(console.error);
    return lease;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#collector.close();
  }
}

if (import.meta.main) {
  const folder = await mkdtemp(join(tmpdir(), "cache-"));
  await using _folder = closerFn(() => rm(folder, { recursive: true }));
  await using cache = new FolderCache(folder, 2000);
  for (const key of ["a", "b", "a", "c", "a", "b"]) {
    let source = "cache";
    using file = await cache.open(key, () => (source = "download", Promise.resolve(new Uint8Array(1000))));
    console.log(`${key}: ${(await readFile(file.value)).length} bytes from ${source}`);
  }
}
