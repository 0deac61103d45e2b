// What the name and the arguments of a call suggest, when the file does not define its callee.

import { declarationOfMember, givesPromise } from "./declared_types.ts";
import type { SourceFile } from "./source_file.ts";
import { isFunction, keyOf, lastNameOf, membersOf, type Node, runnerOf, unwrap } from "./syntax.ts";

const SYNCHRONOUS_NAME = /^(is|has|to|as|get|create)[A-Z]|Sync$|^(has|on|once|off|emit|prepare|stats)$|^$/;
const BUILT_IN_VALUES = [String.prototype, Number.prototype, Array.prototype, Uint8Array.prototype];
const COLLECTIONS = [Map.prototype, Set.prototype];

/** Whether a name is that of a predicate, a conversion, a factory, or a method of a string, a number or an array. */
export function isSynchronousName(name: string): boolean {
  return SYNCHRONOUS_NAME.test(name) || BUILT_IN_VALUES.some((prototype) => name in prototype);
}

/** Whether a call takes what asynchronous work takes, or its name gives a promise elsewhere in the file. */
export function looksAsynchronous(call: Node, file: SourceFile): boolean {
  const callee = unwrap(call.callee);
  const name = lastNameOf(callee);
  if (callee.object?.type === "Super" && name !== "" && name === keyOf(runnerOf(call).parent!)) return true;
  if (isSynchronousName(name) || file.originOf(callee)?.module === "globalThis") return false;
  if (name.endsWith("Async") || call.arguments.some(isForAsynchronousWork)) return true;
  if (callee.type !== "MemberExpression" || COLLECTIONS.some((prototype) => name in prototype)) return false;
  return isMethodAwaitedElsewhere(call, file) || isMethodDeclaredAsynchronous(name, file);
}

/** An async callback, or an abort signal, alone or as an option. */
function isForAsynchronousWork(argument: Node): boolean {
  if (isFunction(argument)) return argument.async;
  return [argument, ...membersOf(argument)].some((node) =>
    /^(signal|abort)$|[a-z](Signal|Abort)$/.test(lastNameOf(node))
  );
}

/** On any object. Whether there are arguments tells `request.json()` from `context.json(body)`. */
function isMethodAwaitedElsewhere(call: Node, file: SourceFile): boolean {
  return file.all("AwaitExpression").map(({ argument }) => unwrap(argument)).some((other) => {
    if (other.type !== "CallExpression" || keyOf(unwrap(other.callee)) !== lastNameOf(call.callee)) return false;
    return (other.arguments.length === 0) === (call.arguments.length === 0);
  });
}

/** Whether the file declares methods of this name, in any class or type, and they all give promises. */
function isMethodDeclaredAsynchronous(name: string, file: SourceFile): boolean {
  const members = file.all("Identifier")
    .filter((node) => node.name === name && node.parent!.key === node)
    .flatMap(({ parent }) => declarationOfMember(parent!, file) ?? []);
  return members.length > 0 && members.every((member) => givesPromise(member, file));
}
