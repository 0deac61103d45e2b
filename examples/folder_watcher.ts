// Reports the files that change in some folders, in batches. Its settings can be replaced while it runs.
//
//   deno run -A examples/folder_watcher.ts settings.json
//
// The file holds something like { "folders": ["src"], "suffix": ".ts", "delay": 100 }, and is read again when saved.
import { type FSWatcher, readFileSync, statSync, watch } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import process from "node:process";
import { type Lease, leaseOf, listen, RefCounted, Replaceable, SyncScope } from "../mod.ts";
import { main } from "../src/system/mod.ts";

export interface Settings {
  /** The folders to watch, without their subfolders. */
  folders: string[];
  /** Only files whose names end in this are reported. */
  suffix: string;
  /** A batch is reported once nothing has changed for this many milliseconds. */
  delay: number;
}

export interface Handlers {
  onChange(paths: string[]): void;
  onError(error: unknown): void;
}

export class FolderWatcher implements Disposable {
  readonly #scope = new SyncScope();
  /** The timer of the next batch. Setting another cancels it. */
  readonly #timer = this.#scope.use(new Replaceable<Lease<unknown>>());
  /** Everything that belongs to the current settings. */
  readonly #subscriptions = this.#scope.use(new Replaceable<SyncScope>());
  /** The system's watch of each folder. Old and new settings share it, so no change is missed between them. */
  readonly #watches = new Map<string, RefCounted<FSWatcher>>();
  readonly #changed = new Set<string>();
  readonly #handlers: Handlers;

  constructor(settings: Settings, handlers: Handlers) {
    this.#handlers = handlers;
    this.configure(settings);
  }

  /** The folders that are being watched. */
  get folders(): string[] {
    return [...this.#watches.keys()];
  }

  /** Replaces the settings. If a folder cannot be watched, this throws, and the old settings stay. */
  configure({ folders, suffix, delay }: Settings): void {
    if (!Array.isArray(folders) || typeof suffix !== "string" || !(delay >= 0)) {
      throw new TypeError('Cannot watch: the settings need a list of "folders", a "suffix" and a "delay"');
    }
    // If anything below throws, this undoes what has been set up so far.
    using setup = new SyncScope();
    for (const folder of folders.map((folder) => resolve(folder))) {
      const watcher = setup.use(this.#leaseWatch(folder)).value;
      setup.use(listen(watcher, "error", (error: Error) => this.#handlers.onError(error)));
      setup.use(listen(watcher, "change", (_event: string, name: string | null) => {
        if (name?.endsWith(suffix)) this.#note(join(folder, name), delay);
      }));
    }
    this.#subscriptions.set(setup.move());
  }

  /** Stops watching. Changes that have not been reported yet are dropped. */
  [Symbol.dispose](): void {
    this.#scope.close();
  }

  #leaseWatch(folder: string): Lease<FSWatcher> {
    const shared = this.#watches.get(folder) ?? new RefCounted({
      create: () => {
        // Deno's `watch` does not throw for a missing folder.
        if (!statSync(folder).isDirectory()) throw new TypeError(`Cannot watch ${folder}: it is not a folder`);
        return watch(folder);
      },
      destroy: (watcher) => {
        this.#watches.delete(folder);
        watcher.close();
      },
    });
    const lease = shared.lease();
    this.#watches.set(folder, shared);
    return lease;
  }

  #note(path: string, delay: number): void {
    this.#changed.add(path);
    const timer = setTimeout(() => this.#report(), delay);
    this.#timer.set(leaseOf(timer, clearTimeout));
  }

  #report(): void {
    const paths = [...this.#changed].sort();
    this.#changed.clear();
    this.#timer.set(undefined);
    try {
      this.#handlers.onChange(paths);
    } catch (error) {
      this.#handlers.onError(error);
    }
  }
}

if (import.meta.main) {
  await main(async ({ signal }) => {
    const file = resolve(process.argv[2] ?? "settings.json");
    const readSettings = (): Settings => JSON.parse(readFileSync(file, "utf8"));
    const onError = (error: unknown) => console.error(`folder_watcher: ${error}`);

    using watcher = new FolderWatcher(readSettings(), { onChange: (paths) => console.log(paths.join("\n")), onError });
    const printFolders = () => console.log(`watching ${watcher.folders.join(", ")}`);
    using _settingsWatcher = new FolderWatcher({ folders: [dirname(file)], suffix: basename(file), delay: 50 }, {
      onChange() {
        watcher.configure(readSettings());
        printFolders();
      },
      onError,
    });
    printFolders();
    await new Promise((resolve) => listen(signal, "abort", resolve, { once: true }));
  });
}
