export { closeAll, type CloseAllOptions, closeAllSync, type CloseAllSyncOptions } from "./close_all.ts";
export { type Closeable, isCloseable, tryClose } from "./closeable.ts";
export { type Closer, closerFn, type Finalizer, finalizerFn, NoopCloser } from "./closers.ts";
export type { ScopeOptions } from "./cleanup_stack.ts";
export { Scope } from "./scope.ts";
export { Transaction, type TransactionOptions, type TransactionState } from "./transaction.ts";
export type { StepOptions } from "./step.ts";
