// What leasehold's classes, functions and methods give. A test holds these tables against the declared types.

/** What the rules know of a value. */
export interface Kind {
  /** Which dispose method it has, if any. */
  dispose?: "sync" | "async";
  /** Whether it holds something until it is released. An owner may well be left open for the life of the process. */
  isLease?: true;
  /** Whether all of this is true only once it has been awaited. */
  isPromised?: true;
  /** Those of its methods that give something of interest. */
  methods?: Record<string, Kind>;
}

const LEASE: Kind = { dispose: "sync", isLease: true };
const PROMISED_LEASE: Kind = { ...LEASE, isPromised: true };
const ASYNC_LEASE: Kind = { dispose: "async", isLease: true };
const PROMISED_ASYNC_LEASE: Kind = { ...ASYNC_LEASE, isPromised: true };

function owner(methods: Record<string, Kind> = {}): Kind {
  return { dispose: "async", methods };
}

const LOCK = owner({ acquire: PROMISED_LEASE, tryAcquire: LEASE });
const SHARED = owner({ acquire: PROMISED_LEASE });
const SCOPE = owner();
SCOPE.methods = { child: SCOPE, move: SCOPE };
const SYNC_SCOPE: Kind = { dispose: "sync" };
SYNC_SCOPE.methods = { child: SYNC_SCOPE, move: SYNC_SCOPE };

/** What `new` gives, by the name of the class. */
export const CLASSES: Record<string, Kind> = {
  BufferPool: { methods: { lease: LEASE } },
  CancellableLifetime: owner({ checkout: LEASE, tryCheckout: LEASE }),
  CircuitBreaker: { methods: { tryAcquire: LEASE } },
  Cluster: SHARED,
  DistributedLeases: owner({ acquire: PROMISED_ASYNC_LEASE, tryAcquire: PROMISED_ASYNC_LEASE }),
  GarbageCollector: owner({ register: { methods: { tryAcquire: LEASE } } }),
  IDPool: { methods: { lease: LEASE } },
  KeyedMutex: LOCK,
  KeyedPool: owner({ acquire: PROMISED_LEASE, tryAcquire: PROMISED_LEASE }),
  KeyValue: owner({ begin: PROMISED_ASYNC_LEASE }),
  Limiter: LOCK,
  Mutex: LOCK,
  NumberedRegistry: {
    methods: { acquire: PROMISED_LEASE, lock: LEASE, lockIdle: LEASE, lockOutdated: LEASE, lockWhere: LEASE },
  },
  ObjectPool: { dispose: "sync", methods: { lease: LEASE } },
  Pool: owner({ acquire: PROMISED_LEASE, tryAcquire: PROMISED_LEASE, acquireAllIdle: LEASE }),
  RefCounted: { methods: { lease: LEASE } },
  Replaceable: { dispose: "sync" },
  ResourceStore: owner(),
  RWLock: owner({ read: PROMISED_LEASE, write: PROMISED_LEASE, tryRead: LEASE, tryWrite: LEASE }),
  Scope: SCOPE,
  Semaphore: LOCK,
  SharedPool: SHARED,
  SyncScope: SYNC_SCOPE,
  TaskGroup: owner(),
  Transaction: owner(),
};

/** What a call gives, by the name of the function. */
export const FUNCTIONS: Record<string, Kind> = {
  asyncLeaseOf: ASYNC_LEASE,
  checkLeaks: { isPromised: true },
  closeAll: { isPromised: true },
  closerFn: owner(),
  concurrentMap: { dispose: "async" },
  grpcCluster: SHARED,
  grpcPool: SHARED,
  leaseOf: LEASE,
  listen: { dispose: "sync" },
  lockFile: PROMISED_ASYNC_LEASE,
  main: { isPromised: true },
  retry: { isPromised: true },
  run: { isPromised: true },
  spawn: PROMISED_ASYNC_LEASE,
  tempDir: PROMISED_ASYNC_LEASE,
  tryClose: { isPromised: true },
  tryLockFile: PROMISED_ASYNC_LEASE,
  withTimeout: { isPromised: true },
};
