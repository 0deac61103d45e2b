// ESLint can offer TypeScript's types, through the parser of typescript-eslint. The other linters cannot.

import type { Node } from "./syntax.ts";

interface Type {
  /** "any", "unknown", "string" and so on, or "error" for a type that could not be resolved. */
  intrinsicName?: string;
  /** The members of a union or an intersection. */
  types?: Type[];
  getProperty(name: string): unknown;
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
  return (type.types ?? [type]).some((member) => member.getProperty("then") !== undefined);
}
