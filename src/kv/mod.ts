/**
 * Keys, values and transactions on etcd, with writes that a lost lock cannot make.
 *
 * @module
 */
export { ConflictError, OutcomeUnknownError } from "./errors.ts";
export { KeyValue } from "./key_value.ts";
export type * from "./types.ts";
