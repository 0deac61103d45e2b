// Which variables of `using` declarations are held at a given place.

import { CLASSES } from "./api.ts";
import { kindOf } from "./kind_of.ts";
import type { SourceFile } from "./source_file.ts";
import {
  ancestorsInFunction,
  contains,
  keyOf,
  lastNameOf,
  memberOn,
  type Node,
  precedes,
  runnerOf,
  statementsOf,
  unwrap,
} from "./syntax.ts";
import type { Variable } from "./variables.ts";

const ENDINGS = new Set([
  ...["release", "releaseUnused", "destroy", "hijack", "drop", "ignore", "succeed", "fail"],
  ...["move", "close", "cancel", "commit", "rollback", "join", "finalize"],
  ...["dispose", "disposeAsync", "asyncDispose", "abort", "end", "kill", "stop", "unlock"],
]);

/** Whether a node is a `using` or `await using` declaration. */
export function isUsing(node: Node): boolean {
  return node.type === "VariableDeclaration" && node.kind.endsWith("using");
}

/** The resources that the function of `statement` has declared, and still holds, when it gets there. Newest last. */
export function resourcesHeldAt(statement: Node, file: SourceFile): Variable[] {
  return file.all("VariableDeclaration")
    .filter((node) => isUsing(node) && precedes(node, statement) && contains(node.parent!, statement))
    .filter((node) => runnerOf(node) === runnerOf(statement))
    .flatMap(({ declarations }) => declarations.flatMap(({ id }) => file.variables.find(id!) ?? []))
    .filter(({ references }) => !references.some((reference) => endsBefore(reference, statement)));
}

/** Whether a mention of a resource ends it or gives it away, as in `lease.release()` or `stack.move()`. */
export function isEnding(reference: Node): boolean {
  const member = memberOn(reference);
  if (!member) return false;
  // `scope.hijack(entry)` gives away one entry, and the scope goes on holding the rest.
  const parent = member.parent!;
  if (keyOf(member) === "hijack" && parent.callee === member && parent.arguments.length > 0) return false;
  // The computed names that matter are `Symbol.dispose` and `Symbol.asyncDispose`.
  return ENDINGS.has(keyOf(member.computed ? member.property : member));
}

/** The resource that an expression such as `lease.value` reads, if that is a lease among `resources`. */
export function leaseReadBy(expression: Node, resources: Variable[], file: SourceFile): Variable | undefined {
  const node = unwrap(expression);
  if (node.type !== "MemberExpression" || keyOf(node) !== "value") return undefined;
  const variable = file.variables.find(unwrap(node.object));
  return variable && resources.includes(variable) && looksLikeLease(variable, file) ? variable : undefined;
}

/** Whether a resource is declared with `await using`. */
export function endsAsynchronously(resource: Variable): boolean {
  return resource.declaration.parent!.kind === "await using";
}

/** The `value` of other disposables, such as a counter or an observable, is plain data that outlives them. */
function looksLikeLease(resource: Variable, file: SourceFile): boolean {
  if (endsAsynchronously(resource)) return true;
  if (!resource.value) return false;
  const value = unwrap(resource.value);
  const kind = kindOf(value, file);
  if (value.type === "AwaitExpression" || kind?.isLease || kind === CLASSES.Replaceable) return true;
  if (value.type !== "CallExpression") return false;
  return /acquire|^lease|checkout|^temp/i.test(lastNameOf(value.callee));
}

function endsBefore(reference: Node, statement: Node): boolean {
  if (!isEnding(reference) || precedes(statement, reference)) return false;
  // A branch that ends in `throw` or `return` never gets to the statement.
  return !ancestorsInFunction(reference).some((block) => {
    const last = statementsOf(block).at(-1);
    return !contains(block, statement) && (last?.type === "ThrowStatement" || last?.type === "ReturnStatement");
  });
}
