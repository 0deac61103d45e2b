// Only type-checked, never run: ordinary uses of the root entry, and sure mistakes, as a user's compiler sees them.
// deno-lint-ignore-file
import { EventEmitter } from "node:events";
import {
  aimd,
  AlreadyExistsError,
  type AsyncLease,
  asyncLeaseOf,
  BufferPool,
  CancellableLifetime,
  checkLeaks,
  CircuitBreaker,
  CircuitOpenError,
  closeAll,
  closeAllSync,
  ClosedError,
  closerFn,
  Cluster,
  concurrentMap,
  exponentialBackoff,
  finalizerFn,
  flattenErrors,
  GarbageCollector,
  holdUntilSent,
  IDPool,
  InUseError,
  isCloseable,
  KeyedMutex,
  KeyedPool,
  LeakError,
  type Lease,
  LeaseholdError,
  LeaseLostError,
  leaseOf,
  Limiter,
  listen,
  Mutex,
  NoNodeError,
  NoopCloser,
  NotCloseableError,
  NotFoundError,
  NumberedRegistry,
  ObjectPool,
  Pool,
  QueueFullError,
  RangeRouter,
  RefCounted,
  ReleasedError,
  Replaceable,
  ResourceStore,
  retry,
  RWLock,
  Scope,
  Semaphore,
  SharedPool,
  SyncScope,
  TaskGroup,
  TimeoutError,
  trackLeaks,
  Transaction,
  tryClose,
  vegas,
  withTimeout,
} from "@leasehold/leasehold";

interface Connection {
  query(text: string): Promise<string[]>;
  close(): Promise<void>;
}

declare function connect(address?: string): Promise<Connection>;
declare const connection: Connection;
declare const signal: AbortSignal | undefined;
declare const timeout: number | undefined;

/** `typeOf(value).is<T>()` compiles only if the type is exactly `T`, so `any` does not pass. */
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [never]): void;
};
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true : false;

// @ts-expect-error: the check of a type can fail.
typeOf(JSON.parse("1")).is<number>();

export async function closing(unknown: unknown): Promise<void> {
  await using closer = closerFn(() => connection.close());
  using finalizer = finalizerFn(() => clearTimeout(1));
  await closeAll([connection, closer, finalizer, new NoopCloser(), () => {}, null, undefined], { timeout });
  closeAllSync(new Set([finalizer]), { order: "reverse" });
  await tryClose(unknown);
  if (isCloseable(unknown)) await closeAll([unknown]);

  // @ts-expect-error: a closer needs `await using`.
  using _closer = closerFn(() => {});
  // @ts-expect-error: a promise is not what it gives.
  await closeAll([connect()]);
  // @ts-expect-error: it takes a list.
  await closeAll(connection);
  // @ts-expect-error: nothing synchronous runs in parallel.
  closeAllSync([], { order: "parallel" });
}

export async function scopes(maybe: Connection | undefined): Promise<void> {
  await using scope = new Scope({ signal });
  typeOf(scope.use(await connect(), { label: "database", timeout })).is<Connection>();
  typeOf(scope.use(maybe)).is<Connection | undefined>();
  typeOf(scope.adopt(new Date(), (date) => date.getTime())).is<Date>();
  scope.defer((signal) => signal.throwIfAborted(), { retry: { maxAttempts: 3 } });
  typeOf(await scope.child().run((child) => child.closed)).is<boolean>();
  await scope.move().close({ signal, timeout });
  await using transaction = new Transaction({ commit: () => connection.query("COMMIT"), rollback() {} });
  await transaction.commit();

  // @ts-expect-error: a Scope needs `await using`.
  using _scope = new Scope();
  // @ts-expect-error: the `await` is missing.
  scope.use(connect());
  // @ts-expect-error: a number cannot be closed.
  scope.use(1);
  // @ts-expect-error: a transaction needs a rollback.
  new Transaction({ commit() {} });
}

export async function takingOut(scope: Scope, syncScope: SyncScope, subscription: Disposable): Promise<void> {
  typeOf(await scope.delete(connection)).is<boolean>();
  typeOf(scope.hijack(connection)).is<boolean>();
  typeOf(syncScope.delete(subscription)).is<boolean>();
  typeOf(syncScope.hijack(subscription)).is<boolean>();

  // @ts-expect-error: the `await` is missing.
  const _deleted: boolean = scope.delete(connection);
}

export async function closeables(scope: Scope, stream: ReadableStream<Uint8Array>, worker: Worker): Promise<void> {
  await closeAll([stream, stream.getReader(), stream.getReader({ mode: "byob" }), new AbortController(), worker]);
  await closeAll([new WritableStream(), new WebSocket("ws://127.0.0.1"), new MessageChannel().port1]);
  typeOf(scope.use(worker)).is<Worker>();
  scope.use({ close(_callback: () => void) {} });
  scope.use({ close(_callback: (error: Error | null) => void) {} });
  scope.use({ close(_callback: (error?: Error) => void) {} });

  // @ts-expect-error: a method called `abort` does not make an AbortController.
  scope.use({ abort() {} });
  // @ts-expect-error: a signal is not its controller.
  scope.use(new AbortController().signal);
  // @ts-expect-error: nobody would give `close` its code.
  scope.use({ close(_code: number) {} });
}

export function synchronous(maybe: Disposable | undefined, cleanup: () => unknown, worker: Worker): void {
  using scope = new SyncScope();
  typeOf(scope.use(maybe)).is<Disposable | undefined>();
  typeOf(scope.use(new IDPool().lease())).is<Lease<number>>();
  typeOf(scope.adopt(new Date(), (date) => date.getTime())).is<Date>();
  scope.use({ dispose() {} });
  scope.use(new AbortController());
  scope.use(worker);
  scope.defer(cleanup);
  scope.defer(() => {
    throw new Error("It may fail");
  });
  scope.use(finalizerFn(cleanup));
  typeOf(scope.child().move()).is<SyncScope>();
  typeOf(scope.signal).is<AbortSignal>();
  scope.clear();
  using current = scope.use(new Replaceable<Lease<number>>());
  typeOf(current.set(new IDPool().lease())).is<Lease<number>>();
  typeOf(current.value).is<Lease<number> | undefined>();
  current.set(undefined);

  // @ts-expect-error: it closes only asynchronously.
  scope.use(connection);
  // @ts-expect-error: it closes only asynchronously.
  scope.use(new Scope());
  // @ts-expect-error: it closes only asynchronously.
  scope.use(new ReadableStream());
  // @ts-expect-error: it closes only asynchronously.
  new Replaceable().set(closerFn(cleanup));
  // @ts-expect-error: nobody would wait for the promise.
  scope.defer(async () => {});
  // @ts-expect-error: nobody would wait for the promise.
  scope.adopt(connection, (value) => value.close());
  // @ts-expect-error: nobody would wait for the promise.
  finalizerFn(async () => {});
  // @ts-expect-error: it holds leases of numbers.
  current.set(finalizerFn(cleanup));
  // @ts-expect-error: only `set` closes the one before.
  current.value = undefined;
}

export function listening(button: HTMLButtonElement, socket: WebSocket, emitter: EventEmitter): void {
  using _click = listen(button, "click", (event) => typeOf(event.clientX).is<number>(), { signal, once: true });
  using _key = listen(window, "keydown", (event) => typeOf(event).is<KeyboardEvent>(), { capture: true });
  using _close = listen(socket, "close", (event) => typeOf(event).is<CloseEvent>());
  using _own = listen(new EventTarget(), "change", (event) => typeOf(event).is<Event>());
  using _custom = listen(button, "pick", (event: CustomEvent<string>) => event.detail);
  using _data = listen(emitter, "data", (chunk: string) => chunk.length);

  // @ts-expect-error: a click has no key.
  listen(button, "click", (event) => event.key);
  // @ts-expect-error: a click is not a keyboard event.
  listen(button, "click", (event: KeyboardEvent) => event.key);
  // @ts-expect-error: it has no events.
  listen({}, "click", () => {});
}

export async function ownLeases(): Promise<void> {
  using date = leaseOf(new Date(), (value) => value.getTime());
  typeOf(date).is<Lease<Date>>();
  await using database = asyncLeaseOf(await connect(), (value) => value.close());
  typeOf(database).is<AsyncLease<Connection>>();
  using shared = new RefCounted({ create: () => new AbortController(), destroy: (value) => value.abort() }).lease();
  typeOf(shared.value).is<AbortController>();

  // @ts-expect-error: this needs `asyncLeaseOf`.
  leaseOf(connection, (value) => value.close());
  // @ts-expect-error: it needs `await using`.
  using _lease = asyncLeaseOf(connection, (value) => value.close());
  // @ts-expect-error: this needs a SharedPool.
  new RefCounted({ create: () => connection, destroy: (value) => value.close() });
}

export async function lifetimes(): Promise<void> {
  using leaks = trackLeaks();
  await using jobs = new CancellableLifetime({ name: "jobs", signal });
  using _job = jobs.checkout("resize");
  using _maybe = jobs.tryCheckout();
  typeOf(await jobs.run((signal) => signal.aborted)).is<boolean>();
  using id = new IDPool().lease();
  typeOf(id).is<Lease<number>>();
  const registry = new NumberedRegistry<Connection>();
  using locked = await registry.acquire(id.value, { signal });
  typeOf(locked.value).is<Connection>();
  using _idle = registry.lockIdle(1000, "sweep");
  typeOf(leaks.open().map(({ owner }) => owner)).is<string[]>();
  if (!jobs.closed) await jobs.close({ timeout });

  // @ts-expect-error: a lease is not its value.
  registry.register(id, connection);
  // @ts-expect-error: the value is read-only.
  id.value = 2;
  // @ts-expect-error: there may be no lease.
  jobs.tryCheckout().release();
}

export async function pools(): Promise<void> {
  await using pool = new Pool({ create: () => connect(), destroy: (value) => value.close(), acquireTimeout: timeout });
  using lease = await pool.acquire({ signal, timeout });
  typeOf(lease.value).is<Connection>();
  typeOf(await pool.run((value) => value.query("SELECT 1"))).is<string[]>();
  pool.configure({ idleTimeout: timeout });
  await using keyed = new KeyedPool({ create: (address: string) => connect(address) });
  typeOf((await keyed.acquire("a")).value).is<Connection>();
  await using shared = new SharedPool({ create: (address: string) => connect(address) });
  typeOf((await shared.acquire("a")).value).is<Connection>();
  using points = new ObjectPool({ create: () => ({ x: 0 }), reset: (point) => point.x = 0, shrink: "balanced" });
  typeOf(points.lease().value).is<{ x: number }>();
  if (!points.closed) points.close();
  using bytes = new BufferPool().lease(1024);
  await crypto.subtle.digest("SHA-256", bytes.value);

  // @ts-expect-error: the `await` is missing.
  using _promise = pool.acquire();
  // @ts-expect-error: a lease is not its value.
  lease.query("SELECT 1");
  // @ts-expect-error: a pool needs `create`.
  new Pool({ max: 1 });
  // @ts-expect-error: `resize` changes the maximum.
  pool.configure({ max: 2 });
  // @ts-expect-error: the key is a string.
  await keyed.acquire(1);
  // @ts-expect-error: `null` does not stand for an option that is left out.
  await pool.acquire({ signal: null });
}

export async function limits(): Promise<void> {
  using _lock = await new Mutex().acquire({ signal, priority: 1 });
  using _read = await new RWLock().read({ timeout });
  using _units = await new Semaphore(4).acquire({ weight: 2 });
  typeOf(await new KeyedMutex<string>().run("a", () => connect())).is<Connection>();
  using permit = await new Limiter({ limit: aimd({ max: 10 }) }).acquire();
  permit.drop();
  new Limiter({ limit: vegas(), acquireTimeout: timeout });
  // The callback may name the type that its tasks return.
  await using group = new TaskGroup({ signal, onLate: (late: Connection) => late.close() });
  typeOf(await group.spawn(() => connect())).is<Connection>();
  await using results = concurrentMap(["a"], (address) => connect(address), {
    limit: 2,
    signal,
    onLate: (late) => late.close(),
  });
  for await (const result of results) typeOf(result).is<Connection>();

  // @ts-expect-error: a semaphore needs a capacity.
  new Semaphore();
  // @ts-expect-error: the option is called `limit`.
  concurrentMap([1], String, { concurrency: 2 });
  // @ts-expect-error: an option that is required cannot be `undefined`.
  concurrentMap([1], String, { limit: undefined });
}

export async function retrying(): Promise<void> {
  const backoff = exponentialBackoff({ max: timeout });
  typeOf(await retry(() => connect(), { backoff, signal, onLate: (late) => late.close() })).is<Connection>();
  typeOf(await withTimeout(100, () => connect(), { signal, onLate: undefined })).is<Connection>();

  // @ts-expect-error: it takes a function, so that it can abort the work.
  await withTimeout(100, connect());
  // @ts-expect-error: a backoff is a function.
  await retry(() => connect(), { backoff: 100 });
}

export async function reclaiming(): Promise<void> {
  await using store = new ResourceStore<Connection>({ timeout });
  typeOf(await store.claim("a", async ({ scope }) => scope.use(await connect()))).is<Connection>();
  await using collector = new GarbageCollector({ maxMemory: 1e6, interval: timeout });
  collector.unregister(collector.register(connection, { memorySize: 100, close: (value) => value.close() }));

  // @ts-expect-error: the store holds connections.
  store.put("b", "text");
}

export async function failover(): Promise<void> {
  typeOf(await new CircuitBreaker({ cooldown: timeout }).run(() => connect())).is<Connection>();
  const pool = new SharedPool({ create: (address: string) => connect(address) });
  await using cluster = new Cluster({ pool, nodes: ["a", "b"], eliminateAfter: { duration: timeout } });
  typeOf(await cluster.run((client) => client.query("SELECT 1"), { signal })).is<string[]>();
  const router = new RangeRouter({ lookup: (key: string) => ({ start: key, address: "a" }) });
  typeOf(await router.run("key", (route) => route.address)).is<string>();

  // @ts-expect-error: there is no such strategy.
  new Cluster({ pool, nodes: [], select: "fastest" });
  // @ts-expect-error: the keys are strings.
  await router.locate(1);
}

export function errors(error: unknown): LeaseholdError[] {
  typeOf(flattenErrors(error)).is<unknown[]>();
  if (error instanceof InUseError) typeOf(error.purpose).is<string | undefined>();
  // @ts-expect-error: it is only the base of the others.
  new LeaseholdError("message");
  const kinds = [
    AlreadyExistsError,
    CircuitOpenError,
    ClosedError,
    InUseError,
    LeakError,
    LeaseLostError,
    NoNodeError,
    NotCloseableError,
    NotFoundError,
    QueueFullError,
    ReleasedError,
    TimeoutError,
  ];
  return kinds.map((Kind) => new Kind("message"));
}

export function servers(request: Request, grace: number | undefined): Response {
  const requests = new CancellableLifetime({ grace });
  // @ts-expect-error: the resource cannot be closed.
  holdUntilSent(request, new Response(), {});
  return holdUntilSent(request, new Response(), requests.checkout(), { onError: console.warn });
}

export async function tests(unclosed: boolean | undefined): Promise<void> {
  typeOf(await checkLeaks(async () => 1)).is<number>();
  using _leaks = trackLeaks({ unclosed });
  // @ts-expect-error: it takes the function, not its result.
  await checkLeaks(Promise.resolve(1));
}
