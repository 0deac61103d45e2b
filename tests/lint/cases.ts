/** A program, and what the plugin says of it. */
export interface Case {
  title: string;
  /** TypeScript source. */
  code: string;
  /** In the order of their lines, which count from 1. A rule's name has no prefix. */
  reports: { rule: string; line: number }[];
  /** The code after `--fix`. */
  fixed: string;
  /** The code after the fixes and the suggestions. */
  suggested: string;
}

/** Every case, right and wrong. */
export const CASES: Case[] = [];

/**
 * Adds cases, by title. A line that ends in `// !` is reported by `rule`, and no other line by any rule.
 * `«old→new»` marks what the fix replaces, and `«new»` what it inserts. `‹…›` marks a suggestion in the same way.
 */
function add(rule: string, preamble: string, programs: Record<string, string>): void {
  for (const [title, program] of Object.entries(programs)) {
    const source = `${preamble}\n${program}\n`;
    const fix = /«(?:([^»]*)→)?([^»]*)»/g;
    const suggestion = /‹(?:([^›]*)→)?([^›]*)›/g;
    const code = source.replace(fix, "$1").replace(suggestion, "$1");
    const fixed = source.replace(fix, "$2").replace(suggestion, "$1");
    const suggested = source.replace(fix, "$2").replace(suggestion, "$2");
    const reports = code.split("\n").flatMap((text, index) => text.endsWith("// !") ? [{ rule, line: index + 1 }] : []);
    CASES.push({ title: `${rule}: ${title}`, code, reports, fixed, suggested });
  }
}

add("no-unawaited-return", "export async function save() {}", {
  "an async function of the file, after text that is not ASCII": `
    async function f() {
      using lock = take("é😀");
      return ‹await ›save(); // !
    }`,
  "an async arrow that is declared later": `
    async function f() {
      using lock = take();
      return ‹await ›later(); // !
    }
    const later = async () => {};`,
  "async methods of this, of a class, of an instance and of a literal": `
    class Store {
      async #write() {}
      static async load() {}
      async flush() {
        using lock = take();
        if (a) return ‹await ›Store.load(); // !
        return ‹await ›this.#write(); // !
      }
    }
    const store = new Store();
    const api = { async send() {} };
    async function f() {
      using lock = take();
      if (a) return ‹await ›api.send(); // !
      return ‹await ›store.flush(); // !
    }`,
  "a callee that is awaited elsewhere": `
    import { client } from "./client.ts";
    await client.send(1);
    async function f() {
      using lock = take();
      if (a) return client.format(2);
      return ‹await ›client?.send(2); // !
    }`,
  "known promise APIs": `
    import { readFile as read } from "node:fs/promises";
    import fs from "node:fs";
    async function f() {
      await using folder = await makeFolder();
      if (a) return ‹await ›read(folder.value); // !
      if (b) return ‹await ›fs.promises.stat(folder.value); // !
      if (c) return ‹await ›Deno.readTextFile(folder.value); // !
      if (d) return ‹await ›Promise.all(jobs); // !
      if (e) return ‹await ›new Promise(start); // !
      if (g) return fs.readFileSync(folder.value);
      return ‹await ›fetch(url); // !
    }`,
  "a chain": `
    async function f() {
      using lock = take();
      if (a) return ‹await ›start().catch(() => 0); // !
      if (b) return schema.catch(0);
      return ‹await ›start().then(finish); // !
    }`,
  "a method of the leased value": `
    async function f(pool) {
      using db = await pool.acquire();
      const client = db.value;
      if (a) return ‹await ›client.ping(); // !
      return ‹await ›db.value.query(sql); // !
    }`,
  "I/O on something that ends asynchronously": `
    async function f() {
      await using file = await open(path);
      if (a) return file.describe();
      return ‹await ›file.readFile(); // !
    }`,
  "the promises of leasehold": `
    import { Pool, retry } from "@leasehold/leasehold";
    async function f() {
      await using pool = new Pool(options);
      if (a) return pool.stats();
      if (b) return ‹await ›retry(work); // !
      return ‹await ›pool.run(work); // !
    }`,
  "a promise in a variable": `
    async function f() {
      using lock = take();
      const saved = save();
      return ‹await ›saved; // !
    }`,
  "parentheses where they are needed": `
    async function f() {
      using lock = take();
      if (a) return ‹await (›cached ?? save()‹)›; // !
      if (b) return ‹await (›save() as Promise<void>‹)›; // !
      if (c) return (‹await ›save()); // !
      return ‹await (›dirty ? save() : undefined‹)›; // !
    }`,
  "no suggestion in a function that is not async": `
    function f() {
      using lock = take();
      return save(); // !
    }`,
  "a using of an enclosing block or loop": `
    async function f() {
      for (using lock of locks) {
        try {
          if (a) return ‹await ›save(); // !
        } finally {}
      }
    }`,
  "a lease that is destroyed only on the way out of another branch": `
    async function f(pool) {
      using db = await pool.acquire();
      if (broken) {
        db.destroy();
        throw new Error();
      }
      return ‹await ›db.value.query(sql); // !
    }`,
  "a space where there was none": `
    async function f() {
      using lock = take();
      if (a) return‹ await ›(load()).then(String); // !
      if (b) return‹ await (›(cached)??save()‹)›; // !
      return(‹await ›save()); // !
    }`,
  "a parameter that is called": `
    async function withLock(mutex, fn, { work }, fallback = noop) {
      using _lock = await mutex.acquire();
      if (a) return ‹await ›work?.(); // !
      if (b) return ‹await ›fallback(); // !
      return ‹await ›fn(); // !
    }
    const guarded = <T,>(method: () => T) => async function (...args) {
      using _lock = await mutex.acquire();
      return ‹await ›method.apply(this, args); // !
    };`,
  "a callee that is declared to return a promise": `
    declare function load(): Promise<string>;
    function later(): Promise<void> { return queue.add(); }
    function find(id: number): Promise<Row>;
    function find(id: unknown): Promise<unknown> { return queue.add(id); }
    type Job = () => Promise<void> | void;
    interface Store { get(id: string): Promise<Row>; has: (id: string) => PromiseLike<boolean>; }
    function f(job: Job, store: Store, options: { store: Store }) {
      using lock = take();
      if (a) return load(); // !
      if (b) return later(); // !
      if (c) return find(1); // !
      if (d) return job(); // !
      if (e) return store.get(id); // !
      return options.store.has(id); // !
    }
    abstract class Service {
      #store: Store;
      constructor(private backup: Store) {}
      abstract keys(): Promise<string[]>;
      async work() {
        using lock = take();
        if (a) return ‹await ›this.#store.get(id); // !
        if (b) return ‹await ›this.backup.get(id); // !
        return ‹await ›this.keys(); // !
      }
    }`,
  "a function that is not async, and is declared to return a promise": `
    function f(): Promise<Row> {
      using lock = take();
      if (a) return Promise.resolve(row);
      return db.find(id); // !
    }`,
  "a method whose name gives a promise elsewhere": `
    class Frame extends Base {
      async select() {}
      async open(zip) {
        await page.evaluate(script);
        using handle = take();
        if (a) return ‹await ›handle.evaluate(other); // !
        if (b) return ‹await ›super.open(); // !
        if (c) return ‹await ›zip.generateAsync(); // !
        return ‹await ›handle.select(); // !
      }
    }`,
  "a call that takes a signal or an async callback": `
    import { download, inTransaction } from "./work.ts";
    async function f() {
      using timer = take();
      if (a) return ‹await ›download(url, timer.signal); // !
      if (b) return ‹await ›download(url, { signal }); // !
      return ‹await ›inTransaction(async () => {}); // !
    }`,
  "promises that are no calls": `
    async function f() {
      await using child = start();
      const { promise, resolve } = Promise.withResolvers();
      const ready = Promise.withResolvers();
      await other.finished;
      if (a) return ‹await ›promise; // !
      if (b) return ‹await ›ready.promise; // !
      if (c) return ‹await ›import(path); // !
      if (d) return ‹await ›child.finished; // !
      if (e) return child.pid;
      return ‹await ›child.exited; // !
    }`,
  "right: methods of parameters, and callbacks that give no promise": `
    async function f(text, format: (row: Row) => string | undefined, cache: Map<string, Row>): Promise<string> {
      using _lock = await mutex.acquire();
      if (a) return format(row);
      if (b) return cache.get(id);
      if (c) return text.trim();
      return new Result(async (resolve) => {
        using lock = take();
        return resolve(1);
      });
    }
    function withLockSync(fn) {
      using lock = take();
      return fn();
    }`,
  "right: names and arguments that only look asynchronous": `
    class Remote { async get() {} async render() {} }
    class Local { render() {} }
    import { createHandler } from "./handlers.ts";
    async function f(request, context, rows, cache, view) {
      using lock = take();
      const { promise } = Promise.withResolvers();
      await request.json();
      await parser.parse(await remote.find(await promise));
      if (a) return context.json(body);
      if (b) return JSON.parse(text);
      if (c) return rows.find(isNew);
      if (d) return cache.get(id);
      if (e) return view.render();
      if (g) return createHandler(async () => {}, { signal });
      return promise;
    }`,
  "right: awaited": `
    async function f() {
      using lock = take();
      const saved = save();
      await saved;
      if (a) return saved;
      return await save();
    }`,
  "right: a using of an outer function, of a finished block, or further down": `
    using top = take();
    async function f() {
      { using first = take(); }
      if (a) return save();
      using lock = take();
      await run(async () => { return save(); });
    }`,
  "right: calls of which nothing is known, and settled promises": `
    async function f() {
      using lock = take();
      if (a) return Ok(x);
      await Promise.resolve();
      if (b) return Promise.resolve(1);
      if (c) return;
      return text.trim();
    }`,
  "right: synchronous methods of a leased value": `
    async function f(pool) {
      using item = await pool.acquire();
      using buffer = buffers.lease();
      if (a) return item.value.split("/");
      if (b) return item.value.isOpen();
      if (c) return item.value.readSync();
      return buffer.value.readUInt32BE(0);
    }`,
  "right: a synchronous database": `
    async function f() {
      using db = new Database();
      return db.query(sql);
    }`,
  "right: shadowed names": `
    await load();
    function f(save, { fetch }, [load = noop], ...Promise) {
      using lock = take();
      if (a) return save();
      if (b) return fetch();
      if (c) return Promise.all();
      return load();
    }`,
  "right: a name that a catch clause or a hoisted var shadows": `
    async function f() {
      using lock = take();
      try {} catch (save) { return save(); }
      if (a) { var fetch = lookUp; }
      return fetch();
    }`,
  "right: a function that is replaced": `
    let write = async () => {};
    write = writeSync;
    async function f() {
      using lock = take();
      return write();
    }`,
  "right: generators": `
    async function* rows() {
      using lock = take();
      return save();
    }
    async function f() {
      using lock = take();
      return rows();
    }`,
  "right: released by hand, or moved": `
    async function f() {
      using lock = take();
      using stack = new DisposableStack();
      using other = take();
      lock.release();
      keep(stack.move());
      other[Symbol.dispose]();
      return save();
    }`,
  "right: a second try, which needs the lock to be free": `
    async function f() {
      using lock = await mutex.acquire();
      if (stale) return f();
    }`,
});

add("no-escaping-resource", "export {};", {
  "the resource and its value": `
    async function f() {
      await using folder = await makeFolder();
      const path = folder.value;
      if (a) return folder; // !
      if (b) return path; // !
      if (c) return cached ?? folder.value!; // !
      return folder.value; // !
    }`,
  "in an object or an array": `
    function f() {
      using db = open();
      if (a) return [1, { nested: db }]; // !
      return { db }; // !
    }`,
  "in a function that is returned": `
    function f() {
      using db = open();
      if (a) return { find() { return db.query(sql); } }; // !
      return () => db.query(sql); // !
    }`,
  "in a last timer": `
    function f() {
      using db = open();
      if (a) {
        setTimeout(() => db.query(sql), 10); // !
      }
    }
    function g() {
      using db = open();
      setInterval(function () { db.query(sql); }, 10); // !
      return;
    }`,
  "right: what is read from it": `
    function f() {
      using db = open();
      using counter = count();
      if (a) return counter.value;
      if (b) return { db: 1, name: db.name, rows: db.all(), ...db };
      if (c) return () => db.closed;
      return other.db;
    }`,
  "right: hijacked or moved": `
    async function f() {
      await using folder = await makeFolder();
      if (a) return folder.hijack();
      using stack = new DisposableStack();
      const db = stack.use(open());
      if (b) return { db, owner: stack.move() };
      folder.hijack();
      return folder;
    }`,
  "right: a shadowed name, and the resource of an outer function": `
    function f() {
      using db = open();
      items.map(() => { return db; });
      if (a) return (db) => db.query(sql);
      {
        const db = other();
        return { db };
      }
    }`,
  "right: a timer that is waited for, or on a fake clock": `
    async function f() {
      using db = open();
      { setTimeout(() => db.query(sql), 10); }
      await done;
    }
    function g() {
      using db = open();
      setTimeout(() => db.query(sql), 10);
      clock.tick(10);
    }
    async function h() {
      using db = open();
      await using group = new Group();
      setTimeout(() => db.query(sql), 10);
    }`,
  "right: a timer that ends it or does not use it, and another setTimeout": `
    async function f() {
      await using child = start();
      setTimeout(() => child.kill(), 10);
    }
    function g() {
      using db = open();
      const rows = db.all();
      setTimeout(() => print(rows), 10);
    }
    function h(setTimeout) {
      using db = open();
      setTimeout(() => db.query(sql));
    }`,
});

const OWNERS = `import { Mutex, Pool, Scope } from "@leasehold/leasehold";
import { lockFile, spawn, tempDir } from "@leasehold/leasehold/system";
const pool = new Pool(options);
const mutex = new Mutex();`;

add("no-unreleased-lease", OWNERS, {
  "a lease that is only read": `
    async function f() {
      ‹const→using› lease = await pool.acquire(); // !
      return await lease.value.query(sql);
    }`,
  "one that ends asynchronously, at the top level": `
    ‹let→await using› folder = await tempDir(); // !
    console.log(folder.value);`,
  "a name on the next line": `
    ‹const
      →using ›lease = await pool.acquire(); // !`,
  "one that is tested": `
    function f() {
      ‹const→using› lock = mutex.tryAcquire(); // !
      if (!lock || lock === undefined) return;
    }`,
  "bare calls get names of their own": `
    async function f(_lease) {
      ‹await using _lease2 = ›await lockFile(path); // !
      ‹using _lease3 = ›await mutex.acquire(); // !
    }`,
  "no suggestion for what cannot be a using": `
    async function f() {
      const { value } = await pool.acquire(); // !
      var old = await pool.acquire(); // !
      const first = await pool.acquire(), count = 1; // !
      print((await tempDir()).value); // !
      if (a) await mutex.acquire(); // !
      if (mutex.tryAcquire()) work(); // !
      mutex.acquire(); // !
      switch (a) {
        case 1:
          const lease = await pool.acquire(); // !
      }
    }`,
  "no suggestion that would end it while it is in use": `
    async function f() {
      const folder = await tempDir(); // !
      const lease = await pool.acquire(); // !
      const other = await pool.acquire(); // !
      server.on("request", () => lease.value.query(sql));
      state.db = other.value;
      return folder.value;
    }`,
  "a suggestion follows the variables that are made from the lease": `
    async function f() {
      ‹const→using› lease = await pool.acquire(); // !
      const client = lease.value;
      await client.query(sql);
      const folder = await tempDir(); // !
      const path = join(folder.value, "out");
      return path;
    }
    const shared = await tempDir(); // !
    export const root = shared.value;`,
  "owners in fields": `
    class Service {
      #pool = new Pool(options);
      lock: Mutex;
      constructor() { this.lock = new Mutex(); }
      async work() {
        ‹const→using› db = await this.#pool.acquire(); // !
        ‹const→using› held = await this.lock.acquire(); // !
      }
    }`,
  "an owner that is set later, or that a scope closes": `
    let later;
    beforeEach(() => { later = new Mutex(); });
    const owned = new Scope().use(new Mutex());
    ‹const→using› first = await later.acquire(); // !
    ‹const→using› second = await owned.acquire(); // !`,
  "right: in a using, or released by hand": `
    using a = await pool.acquire();
    const b = await pool.acquire();
    try { work(b.value); } finally { b?.release(); }
    const c = await pool.acquire();
    c[Symbol.dispose]();
    const d = await tempDir();
    d.hijack();
    const e = await pool.acquire();
    setTimeout(() => e.destroy());
    (await mutex.acquire()).release();
    const { release } = await mutex.acquire();
    const child = await spawn("ls", []);
    child.value.kill();`,
  "right: returned or handed on": `
    async function f(scope) {
      scope.use(await tempDir());
      const a = await pool.acquire();
      using b = a;
      const c = await pool.acquire();
      const d = await pool.acquire();
      held.push(c);
      state.lease = await pool.acquire();
      const pending = pool.acquire();
      pool.acquire().then(use);
      for (const idle of pool.acquireAllIdle()) idle.destroy();
      return a ? { d } : await pool.acquire();
    }
    const take = () => mutex.acquire();`,
  "right: exported, reassigned, or dropped on purpose": `
    export const a = await tempDir();
    const b = await tempDir();
    export { b };
    let c = await pool.acquire();
    c = other;
    void await lockFile(path);`,
  "right: expected to fail": `
    await assertRejects(async () => { await pool.acquire(); });
    expect(() => { mutex.tryAcquire(); }).toThrow();`,
  "right: shadowed names, and owners that may be something else": `
    async function f(pool, { tempDir }) {
      await pool.acquire();
      await tempDir();
      class Mutex {}
      await new Mutex().acquire();
    }
    let lock = new Mutex();
    [lock] = others;
    await lock.acquire();
    let scope;
    scope = scope.child();
    await mutex.toString();
    class Service {
      lock = new Mutex();
      static guard = new Mutex();
      other = new Mutex();
      replace(lock) { this.lock = lock; }
      async work() {
        await this.lock.acquire();
        await this.guard.acquire();
        run(async function () { await this.other.acquire(); });
      }
    }`,
});

add("no-unreleased-lease", "export {};", {
  "imports that are renamed, by namespace, or with a registry and a version": `
    import { tempDir as folder } from "jsr:@leasehold/leasehold@^0.1.0/system";
    import * as leasehold from "npm:@leasehold/leasehold@0.1";
    import { grpcPool } from "npm:@leasehold/leasehold/grpc";
    ‹const→await using› a = await folder(); // !
    ‹const→using› b = await new leasehold.RWLock().read(); // !
    ‹const→using› c = await grpcPool(options).acquire(address); // !`,
  "right: other packages": `
    import { Mutex } from "async-mutex";
    import { tempDir } from "@leasehold/leasehold-extras";
    import { run as lockFile } from "@leasehold/leasehold/system";
    await new Mutex().acquire();
    await lockFile("ls", []);
    const folder = await tempDir();
    using other = tempDir();`,
});

add("correct-using", OWNERS, {
  "a promise": `
    using lease = «await »pool.acquire(); // !
    await using folder = «await »tempDir(); // !`,
  "what ends asynchronously": `
    async function f() {
      «await »using folder = await tempDir(); // !
      «await »using scope = new Scope(); // !
      «await »using child = scope.child(); // !
    }`,
  "both at once": `
    «await »using lock = «await »lockFile(path); // !`,
  "a choice, and several variables": `
    using lock = ‹await (›shared ? mutex.acquire() : undefined‹)›; // !
    using either = «await (»shared ? mutex.acquire() : pool.acquire()«)»; // !
    «await »using a = «await »pool.acquire(), b = await tempDir(); // !`,
  "only a suggestion for what may work as it is": `
    using lock = ‹await ›mutex?.acquire(); // !
    using other = ‹await (›held ?? mutex.acquire()‹)›; // !
    ‹await ›using folder = wanted ? await tempDir() : null; // !
    await assertRejects(async () => {
      using lease = ‹await ›pool.acquire(); // !
    });`,
  "no fix where await is not allowed": `
    async function f() {
      run(() => {
        using lease = pool.acquire(); // !
      });
      class Service {
        static {
          using scope = new Scope(); // !
        }
      }
    }`,
  "right: each form": `
    using a = await pool.acquire();
    using b = mutex.tryAcquire();
    using c = await pool.tryAcquire();
    await using d = await mutex.acquire();
    await using e = await tempDir();
    await using f = new Scope();
    using g = await (shared ? mutex.acquire() : undefined);
    const pending = pool.acquire();
    using h = await pending;
    for (using idle of pool.acquireAllIdle()) work(idle.value);`,
  "right: shadowed names": `
    function f(pool) {
      function tempDir() {}
      using folder = tempDir();
      using lease = pool.acquire();
    }`,
});

const PRIMITIVES =
  `import { asyncLeaseOf, leaseOf, listen, Mutex, RefCounted, Replaceable, Scope, SyncScope } from "@leasehold/leasehold";
const shared = new RefCounted(options);`;

add("no-unreleased-lease", PRIMITIVES, {
  "leases of the user's own, and of a RefCounted": `
    ‹const→using› a = leaseOf(open(), close); // !
    ‹const→await using› b = asyncLeaseOf(open(), close); // !
    ‹const→using› c = shared.lease(); // !`,
  "an owner that a SyncScope closes": `
    const scope = new SyncScope().child();
    const counted = scope.use(new RefCounted(options));
    ‹const→using› lease = counted.lease(); // !`,
  "right: leases that a scope or a Replaceable takes, and what may stay open": `
    const scope = new SyncScope();
    const current = new Replaceable();
    const a = scope.use(shared.lease());
    const b = leaseOf(open(), close);
    scope.use(b);
    scope.delete(b);
    current.set(shared.lease());
    listen(button, "click", work);
    const connect = () => asyncLeaseOf(open(), close);`,
});

add("correct-using", PRIMITIVES, {
  "an asynchronous lease of the user's own": `
    «await »using lease = asyncLeaseOf(open(), close); // !`,
  "the results of concurrentMap": `
    import { concurrentMap } from "@leasehold/leasehold";
    «await »using results = concurrentMap(items, work, options); // !
    for await (const result of concurrentMap(items, work, options)) print(result);`,
  "right: what ends synchronously": `
    using scope = new SyncScope();
    using child = scope.child();
    using moved = scope.move();
    using current = new Replaceable();
    using listener = listen(button, "click", work);
    using a = leaseOf(open(), close);
    using b = shared.lease();
    await using c = asyncLeaseOf(open(), close);`,
});

add("no-unawaited-return", PRIMITIVES, {
  "a scope still holds the rest after a hijack or a delete": `
    async function f() {
      using scope = new SyncScope();
      scope.hijack(first);
      scope.delete(second);
      return ‹await ›fetch(url); // !
    }`,
  "the delete of a Scope, and work on the value of an asyncLeaseOf": `
    async function f() {
      await using scope = new Scope();
      await using db = asyncLeaseOf(await connect(), close);
      if (a) return ‹await ›scope.delete(entry); // !
      return ‹await ›db.value.query(sql); // !
    }`,
  "right: what a scope answers at once": `
    async function f() {
      await using scope = new Scope();
      using syncScope = new SyncScope();
      return a ? scope.hijack(entry) : syncScope.delete(entry);
    }`,
});

add("no-escaping-resource", PRIMITIVES, {
  "the value of a Replaceable or of a lease, and a scope that has given up one entry": `
    function f() {
      using current = new Replaceable();
      using file = leaseOf(open(), close);
      using scope = new SyncScope();
      scope.hijack(entry);
      if (a) return current.value; // !
      if (b) return file.value; // !
      return scope; // !
    }`,
  "right: an entry that is taken out, or a scope that is moved": `
    function f() {
      using scope = new SyncScope();
      const socket = scope.use(connect());
      if (a) return scope.move();
      scope.hijack(socket);
      return socket;
    }`,
});

const MAIN = `import { checkLeaks } from "@leasehold/leasehold";
import { main, tempDir } from "@leasehold/leasehold/system";`;

add("no-unawaited-return", MAIN, {
  "the run that main hands out, and checkLeaks": `
    await main(async (context) => {
      await using folder = await tempDir();
      const { run: exec } = context;
      if (a) return ‹await ›exec("make"); // !
      if (b) return ‹await ›checkLeaks(work); // !
      return ‹await ›context.run("make"); // !
    });
    await main(({ run }) => {
      using lock = take();
      return run("make"); // !
    });`,
});

add("correct-using", MAIN, {
  "the run that main hands out": `
    async function body({ run }) {
      using result = «await »run("make"); // !
    }
    await main(body);`,
  "right: another run": `
    await other(async ({ run }) => { using result = run(); });
    await main(async ({ scope: run }, second) => {
      using a = run();
      using b = second.run();
    });`,
});
