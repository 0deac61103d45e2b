export { GarbageCollector, type ResourceTracker } from "./garbage_collector.ts";
export { type MakeContext, ResourceStore, type ResourceStoreOptions } from "./resource_store.ts";
export type * from "./types.ts";
