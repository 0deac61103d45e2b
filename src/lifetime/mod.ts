export { CancellableLifetime, type CancellableLifetimeOptions } from "./cancellable_lifetime.ts";
export { IDPool } from "./id_pool.ts";
export {
  type NumberedEntry,
  type NumberedLease,
  NumberedRegistry,
  type NumberedRegistryStats,
} from "./numbered_registry.ts";
