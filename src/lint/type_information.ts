// ESLint can offer TypeScript's types, through the parser of typescript-eslint. The other linters cannot.

import type { Node } from "./syntax.ts";

interface Type {
  /** "any", "unknown", "string" and so on, or "error" for a type that could not be resolved. */
  intrinsicName?: string;
  /** The members of a union or an intersection. */
  types?: Type[];
  getProperty(name: string): unknown;
  isTypeParameter(): boolean;
}

/** What a parser adds to ESLint. It has a `program` only if it was set up to give types. */
export interface ParserServices {
  program?: unknown;
  getTypeAtLocation(node: Node): Type;
}

/** Whether an expression may be a promise, by its type. Gives `undefined` where the types do not say. */
export function hasPromiseType(node: Node, services: ParserServices | undefined): boolean | undefined {
  if (!services?.program) return undefined;
  const type = services.getTypeAtLocation(node);
  if (["any", "unknown", "error"].includes(type.intrinsicName ?? "")) return undefined;
  const members = type.types ?? [type];
  if (members.some((member) => member.getProperty("then") !== undefined)) return true;
  // The `T` of `fn: () => T` is a promise whenever `fn` is async.
  return members.some((member) => member.isTypeParameter()) ? undefined : false;
}
