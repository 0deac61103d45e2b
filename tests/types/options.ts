// Only type-checked, never run. Every optional option accepts `undefined` under `exactOptionalPropertyTypes`.
// completeness_test.ts sees to it that no exported type of options is missing here.
import type * as root from "@leasehold/leasehold";
import type * as system from "@leasehold/leasehold/system";
import type * as grpc from "@leasehold/leasehold/grpc";
import type * as metrics from "@leasehold/leasehold/metrics";
import type * as distributed from "@leasehold/leasehold/distributed";
import type * as kv from "@leasehold/leasehold/kv";

/** The names of the options of `T` that may be left out but not be `undefined`, also within nested options. */
type Refusing<T> = { [K in keyof T]-?: RefusingItself<T, K> | RefusingWithin<T[K]> }[keyof T];
type RefusingItself<T, K extends keyof T> = T extends Record<K, unknown> ? never
  : Record<K, undefined> extends Pick<T, K> ? never
  : K;
// Only a type without a name is such a record. The named ones have lines of their own.
type RefusingWithin<V> = V extends Record<string, unknown> ? Refusing<V> : never;

/** Compiles only if there are no such names. */
type None<Names extends never> = Names;

type ErrorOptionsOf<E extends new (...args: never[]) => Error> = NonNullable<ConstructorParameters<E>[1]>;

export type TheCheckCanFail = [
  // @ts-expect-error: a plain optional property.
  None<Refusing<{ timeout?: number }>>,
  // @ts-expect-error: an optional method.
  None<Refusing<{ onLate?(): void }>>,
  // @ts-expect-error: a nested option.
  None<Refusing<{ abandoned?: { reclaim?: boolean } | undefined }>>,
];

export type EveryOptionAcceptsUndefined = [
  None<Refusing<root.AcquireOptions>>,
  None<Refusing<root.AimdOptions>>,
  None<Refusing<root.BasePoolOptions<object>>>,
  None<Refusing<root.BufferPoolOptions>>,
  None<Refusing<root.CallOptions>>,
  None<Refusing<root.CancellableLifetimeOptions>>,
  None<Refusing<root.CircuitBreakerOptions>>,
  None<Refusing<root.CloseAllOptions>>,
  None<Refusing<root.CloseAllSyncOptions>>,
  None<Refusing<root.ClusterOptions<object>>>,
  None<Refusing<root.ConcurrentMapOptions>>,
  None<Refusing<root.ExponentialBackoffOptions>>,
  None<Refusing<root.FailureRateOptions>>,
  None<Refusing<root.GarbageCollectorOptions>>,
  None<Refusing<root.KeyedPoolOptions<string, object>>>,
  None<Refusing<root.LateOptions>>,
  None<Refusing<root.LimitBounds>>,
  None<Refusing<root.LimiterOptions>>,
  None<Refusing<root.ListenOptions>>,
  None<Refusing<root.LockOptions>>,
  None<Refusing<root.ObjectPoolOptions<object>>>,
  None<Refusing<root.OwnerOptions>>,
  None<Refusing<root.PoolOptions<object>>>,
  None<Refusing<root.PoolSettings>>,
  None<Refusing<root.PriorityOptions>>,
  None<Refusing<root.RangeRouterOptions<object>>>,
  None<Refusing<root.RefCountedOptions<object>>>,
  None<Refusing<root.RegisterOptions<object>>>,
  None<Refusing<root.ReportOptions>>,
  None<Refusing<root.ResourceStoreOptions<object>>>,
  None<Refusing<root.RetryOptions>>,
  None<Refusing<root.ScopeOptions>>,
  None<Refusing<root.SharedPoolOptions<string, object>>>,
  None<Refusing<root.ShrinkOptions>>,
  None<Refusing<root.StepOptions>>,
  None<Refusing<root.TaskGroupOptions>>,
  None<Refusing<root.TrackLeaksOptions>>,
  None<Refusing<root.TransactionOptions>>,
  None<Refusing<root.TryOptions>>,
  None<Refusing<root.WaitOptions>>,
  None<Refusing<root.WeightOptions>>,
  None<Refusing<root.WindowOptions>>,
  None<Refusing<root.WithTimeoutOptions>>,
  None<Refusing<system.CloseOnExitOptions>>,
  None<Refusing<system.MainOptions>>,
  None<Refusing<system.RunOptions>>,
  None<Refusing<system.SpawnOptions>>,
  None<Refusing<system.TempDirOptions>>,
  None<Refusing<grpc.GrpcOptions<grpc.GrpcClient>>>,
  None<Refusing<metrics.ObserveOptions>>,
  None<Refusing<distributed.DistributedLeasesOptions>>,
  None<Refusing<distributed.EtcdStoreOptions>>,
  None<Refusing<distributed.RemoteAcquireOptions>>,
  None<Refusing<kv.BeginOptions>>,
  None<Refusing<kv.DeleteRangeOptions>>,
  None<Refusing<kv.KeyRange>>,
  None<Refusing<kv.KeyValueOptions>>,
  None<Refusing<kv.PutOptions>>,
  None<Refusing<kv.RunOptions>>,
  None<Refusing<kv.ScanOptions>>,
  None<Refusing<kv.WriteOptions>>,
  None<Refusing<ErrorOptionsOf<typeof root.InUseError>>>,
  None<Refusing<ErrorOptionsOf<typeof root.NotFoundError>>>,
  None<Refusing<ErrorOptionsOf<typeof root.CircuitOpenError>>>,
  None<Refusing<ErrorOptionsOf<typeof root.NoNodeError>>>,
];
