/**
 * The parts that need the operating system. They run on Deno, Bun and Node.
 *
 * @module
 */
export { closeOnExit, type CloseOnExitOptions } from "./close_on_exit.ts";
export { systemProbe } from "./system_probe.ts";
