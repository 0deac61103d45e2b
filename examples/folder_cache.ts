// A cache of files that stays within a disk budget, and never deletes one that is being read.
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type CachedResource, closerFn, GarbageCollector, KeyedMutex, type Lease } from "../mod.ts";

export class FolderCache implements AsyncDisposable {
  readonly #folder: string;
  readonly #collector: GarbageCollector;
  readonly #files = new Map<string, CachedResource<string>>();
  // Those who miss the same key together share one download.
  readonly #opening = new KeyedMutex<string>({ name: "folder cache" });

  constructor(folder: string, maxDisk: number) {
    this.#folder = folder;
    this.#collector = new GarbageCollector({ maxDisk });
  }

  /** The path of the key's file, which stays until the lease ends. */
  async open(key: string, download: () => Promise<Uint8Array>): Promise<Lease<string>> {
    using _turn = await this.#opening.acquire(key);
    const cached = this.#files.get(key)?.tryAcquire({ purpose: key });
    if (cached) return cached;
    const bytes = await download();
    // A fresh name: the key is not safe in a path, and the key's last file may still be on its way out.
    const path = join(this.#folder, crypto.randomUUID());
    try {
      await writeFile(path, bytes);
    } catch (error) {
      // A full disk leaves half a file, which no budget would count.
      await rm(path, { force: true });
      throw error;
    }
    const close = async () => {
      await rm(path, { force: true });
      if (this.#files.get(key) === file) this.#files.delete(key);
    };
    const file = this.#collector.register(path, { close, diskSize: bytes.length, memorySize: 0 });
    this.#files.set(key, file);
    const lease = file.tryAcquire({ purpose: key })!;
    await this.#collector.collect().catch(console.error);
    return lease;
  }

  /** Waits for the downloads under way and then for the readers, and deletes every file. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#opening.close();
    await this.#collector.close();
  }
}

if (import.meta.main) {
  const folder = await mkdtemp(join(tmpdir(), "cache-"));
  await using _folder = closerFn(() => rm(folder, { recursive: true }));
  await using cache = new FolderCache(folder, 2000);
  for (const key of ["a", "b", "a", "c", "a", "b"]) {
    let source = "cache";
    using file = await cache.open(key, () => {
      source = "download";
      return Promise.resolve(new Uint8Array(1000));
    });
    console.log(`${key}: ${(await readFile(file.value)).length} bytes from ${source}`);
  }
}
