/**
 * Reports an owner's `stats()` to OpenTelemetry. It imports nothing: you bring a `Meter`.
 *
 * @module
 */
export { type MeterLike, observe, type ObserveOptions } from "./observe.ts";
