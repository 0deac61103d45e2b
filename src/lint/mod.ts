/**
 * Lint rules for the mistakes of `using`, as one plugin for `deno lint`, oxlint and ESLint.
 *
 * @module
 */

export { plugin as default } from "./plugin.ts";
