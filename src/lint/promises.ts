// The evidence that an expression gives a promise of work that is still going on.

import { CLASSES } from "./api.ts";
import { isSynchronousName, looksAsynchronous } from "./call_hints.ts";
import { givesOnlyPromises, isDeclaredPromise } from "./declared_types.ts";
import { kindOf } from "./kind_of.ts";
import { endsAsynchronously, leaseReadBy } from "./resources.ts";
import type { SourceFile } from "./source_file.ts";
import { isFunction, keyOf, type Node, runnerOf, unwrap } from "./syntax.ts";
import { hasPromiseType } from "./type_information.ts";
import { isParameter, type Variable } from "./variables.ts";

const FILE_CALLS = "(read|write|append|copy)(Text)?File|mkdir|mkdtemp|open|readdir|remove|rename|rm|l?stat|unlink|cp";

/** By module, the paths of the functions that give a promise. */
const PROMISE_APIS = new Map([
  ["globalThis", RegExp(`^(fetch|Promise\\.(all|allSettled|any|race)|Bun\\.(write|sleep)|Deno\\.(${FILE_CALLS}))$`)],
  ["fs", RegExp(`^promises\\.(${FILE_CALLS})$`)],
  ["fs/promises", /^(?!watch$|glob$)\w+$/],
  ["stream/consumers", /^\w+$/],
  ["stream/promises", /^\w+$/],
  ["timers/promises", /^(setTimeout|setImmediate)$/],
]);

/** Methods that do I/O, on things that need `await using`. */
const IO_METHOD = /^(query|execute|request|fetch|readFile|writeFile|appendFile|text|json|arrayBuffer)$/;
/** Callbacks that report an outcome, and do no work. */
const SETTLER = /^(resolve|reject|done)$/;

/** Whether the file shows that an expression gives a promise. `resources` are those held at that place. */
export function isEvidentPromise(node: Node, resources: Variable[], file: SourceFile): boolean {
  if (node.type === "NewExpression") {
    const origin = file.originOf(node.callee);
    return origin?.module === "globalThis" && origin.path === "Promise";
  }
  if (node.type === "ImportExpression" || isOfResolvers(node, file)) return true;
  if (node.type === "MemberExpression") return isPromiseOfResource(node, resources, file);
  if (node.type !== "CallExpression") return false;
  const callee = unwrap(node.callee);
  if (isSettledAtOnce(callee, file)) return false;
  const byType = hasPromiseType(node, file.services);
  if (byType !== undefined) return byType;
  const local = file.functionOf(callee);
  if (local?.generator) return false;
  const byDeclaration = local?.async || isDeclaredPromise(node, file);
  if (byDeclaration !== undefined) return byDeclaration;
  if (isChain(node) || isPromiseApi(callee, file) || kindOf(node, file)?.isPromised) return true;
  if (isAwaitedElsewhere(callee, file)) return true;
  // A function that is not async suggests synchronous work, unless it says otherwise.
  const runner = runnerOf(node);
  if (!runner.async) return givesOnlyPromises(runner);
  if (local) return false;
  return isCallback(callee, file) || isWorkOfResource(callee, resources, file) || looksAsynchronous(node, file);
}

function isSettledAtOnce(callee: Node, file: SourceFile): boolean {
  const origin = file.originOf(callee);
  return origin?.module === "globalThis" && /^Promise\.(resolve|reject)$/.test(origin.path);
}

/** The `promise` of `Promise.withResolvers()`, as a property or destructured, if the file never awaits it. */
function isOfResolvers(node: Node, file: SourceFile): boolean {
  const property = node.type === "MemberExpression" ? node : file.variables.find(node)?.identifier.parent;
  if (!property || keyOf(property) !== "promise") return false;
  const source = property === node ? file.valueOf(node.object) : property.parent!.parent!.init;
  const origin = source?.type === "CallExpression" ? file.originOf(source.callee) : undefined;
  if (origin?.module !== "globalThis" || origin.path !== "Promise.withResolvers") return false;
  return !file.all("AwaitExpression").some(({ argument }) => isSameName(argument, node, file));
}

function isChain(call: Node): boolean {
  const method = keyOf(unwrap(call.callee));
  // Schema libraries have a `catch` too, which takes a fallback value.
  return method === "then" || method === "finally" || (method === "catch" && call.arguments.some(isFunction));
}

function isPromiseApi(callee: Node, file: SourceFile): boolean {
  const origin = file.originOf(callee);
  return origin !== undefined && PROMISE_APIS.get(origin.module.replace(/^node:/, ""))?.test(origin.path) === true;
}

function isAwaitedElsewhere(callee: Node, file: SourceFile): boolean {
  return file.all("AwaitExpression").some(({ argument }) => {
    const awaited = unwrap(argument);
    return awaited.type === "CallExpression" && isSameName(awaited.callee, callee, file);
  });
}

/** Whether two expressions are the same variable, or the same path of properties from it or from one class's `this`. */
function isSameName(first: Node, second: Node, file: SourceFile): boolean {
  const [a, b] = [unwrap(first), unwrap(second)];
  if (a.type !== b.type) return false;
  if (a.type === "Identifier") return a.name === b.name && file.variables.find(a) === file.variables.find(b);
  if (a.type === "ThisExpression") return runnerOf(a).parent?.parent === runnerOf(b).parent?.parent;
  if (a.type !== "MemberExpression") return false;
  return keyOf(a) !== "" && keyOf(a) === keyOf(b) && isSameName(a.object, b.object, file);
}

/** A method of a leased value, or one that does I/O. */
function isWorkOfResource(callee: Node, resources: Variable[], file: SourceFile): boolean {
  if (callee.type !== "MemberExpression") return false;
  const method = keyOf(callee);
  const variable = file.variables.find(unwrap(callee.object));
  if (variable && resources.includes(variable)) {
    const kind = kindOf(callee.object, file);
    if (kind === CLASSES.Scope && method === "delete") return true;
    const isOwner = kind?.methods !== undefined;
    return endsAsynchronously(variable) && (isOwner ? method === "run" : IO_METHOD.test(method));
  }
  const lease = leaseReadBy(variable?.value ?? callee.object, resources, file);
  if (!lease?.value) return false;
  // What is lent and taken back without a wait is a buffer, a number or a plain object.
  if (unwrap(lease.value).type !== "AwaitExpression" && kindOf(lease.value, file)?.dispose !== "async") return false;
  return !isSynchronousName(method);
}

/** A parameter that is called, directly or through `call` or `apply`. Its caller is free to pass an async function. */
function isCallback(callee: Node, file: SourceFile): boolean {
  const target = /^(call|apply)$/.test(keyOf(callee)) ? unwrap(callee.object) : callee;
  const variable = file.variables.find(target);
  return variable !== undefined && isParameter(variable) && !SETTLER.test(variable.name);
}

/** A property of a resource, such as `child.exited`, that is known as a promise or that the file awaits elsewhere. */
function isPromiseOfResource(member: Node, resources: Variable[], file: SourceFile): boolean {
  const variable = file.variables.find(unwrap(member.object));
  const name = keyOf(member);
  // A returned `value` is for `no-escaping-resource`.
  if (!variable || !resources.includes(variable) || name === "" || name === "value") return false;
  const byType = hasPromiseType(member, file.services);
  if (byType !== undefined) return byType;
  return name === "exited" || file.all("AwaitExpression").some(({ argument }) => keyOf(unwrap(argument)) === name);
}
