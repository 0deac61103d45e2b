/**
 * Lint rules for the mistakes of `using`, as one plugin for `deno lint`, oxlint and ESLint. They need no type
 * information.
 *
 * This function passes the type checker, and removes its folder while the build is still writing to it. Without the
 * ignore comment, the plugin reports the `return`, and suggests `return await`:
 *
 * ```ts
 * import { run, tempDir } from "@leasehold/leasehold/system";
 *
 * async function build() {
 *   await using folder = await tempDir();
 *   // deno-lint-ignore leasehold/no-unawaited-return
 *   return run("make", [`OUT=${folder.value}`]);
 * }
 * ```
 *
 * - `no-unawaited-return` reports a promise that is returned while a `using` is live.
 * - `no-escaping-resource` reports a resource that outlives its block.
 * - `no-unreleased-lease` reports a lease that is never released, returned or handed on.
 * - `correct-using` reports a `using` that lacks one of its two `await`s.
 *
 * The plugin is the default export. For `deno lint`, add the path of this module to `lint.plugins` in `deno.json`. For
 * oxlint, add `"@leasehold/leasehold/lint"` to `jsPlugins`, and turn on each rule as `leasehold/RULE`. For ESLint, add
 * the plugin's `configs.recommended` to your configuration.
 *
 * @module
 */

export { plugin as default } from "./plugin.ts";
