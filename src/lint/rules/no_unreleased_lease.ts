import type { Kind } from "../api.ts";
import { kindOf } from "../kind_of.ts";
import { isEnding } from "../resources.ts";
import { defineRule, type Edit, insertBefore, type Problem, type Rule } from "../rule.ts";
import type { SourceFile } from "../source_file.ts";
import {
  ancestorsInFunction,
  canAwait,
  isExpectedToFail,
  keyOf,
  memberOn,
  type Node,
  precedes,
  runnerOf,
  wrapped,
} from "../syntax.ts";
import type { Variable } from "../variables.ts";

/** The members of leases and transactions that neither end them nor hand them on. Any other is taken to do so. */
const READS = new Set([
  ...["value", "released", "signal", "token", "slot", "id", "node", "pid", "length", "touch"],
  ...["get", "getMany", "scan", "put", "delete"],
]);

const USERS_OF_VALUES = [
  "AssignmentExpression",
  "AwaitExpression",
  "ExportDefaultDeclaration",
  "ReturnStatement",
  "VariableDeclarator",
];

/** Reports a lease of leasehold that nothing releases, returns or hands on. */
export const noUnreleasedLease: Rule = defineRule({
  docs: { description: "Require that a lease is released, returned or handed on" },
  hasSuggestions: true,
}, check);

function* check(file: SourceFile): Iterable<Problem> {
  for (const call of file.all("CallExpression")) {
    const kind = kindOf(call, file);
    if (!kind?.isLease || isExpectedToFail(call)) continue;
    const result = wrapped(call);
    const isAwaited = result.parent!.type === "AwaitExpression";
    const lease = isAwaited ? wrapped(result.parent!) : result;
    const isStillPromise = kind.isPromised && !isAwaited;
    if (isStillPromise ? lease.parent!.type !== "ExpressionStatement" : !isAbandoned(lease, file)) continue;

    const keyword = keywordFor(kind);
    const form = `${keyword} lease = ${kind.isPromised ? "await " : ""}…`;
    const isTopLevel = runnerOf(call).type === "Program" && !ancestorsInFunction(call).some(isBlock);
    const end = isTopLevel ? "as soon as the module has been evaluated" : "at the end of the block";
    const canDeclare = !isStillPromise && (kind.dispose === "sync" || canAwait(call));
    const edits = canDeclare ? declareWith(keyword, lease, file) : undefined;
    yield {
      node: call,
      message: `This lease is never released, so what it holds stays taken. Write \`${form}\` to release it ${end}. ` +
        "If it must last until the process ends, pass it to `closeOnExit`.",
      suggestion: edits && { title: `Declare it with \`${keyword}\`, to release it ${end}`, edits },
    };
  }
}

function keywordFor(kind: Kind): string {
  return kind.dispose === "async" ? "await using" : "using";
}

function isAbandoned(lease: Node, file: SourceFile): boolean {
  const declarator = lease.parent!;
  if (declarator.type !== "VariableDeclarator") return isOnlyRead(lease);
  const declaration = declarator.parent!;
  if (declaration.kind.endsWith("using") || declaration.parent!.type === "ExportNamedDeclaration") return false;
  const target = declarator.id!;
  if (target.type === "ObjectPattern") return target.properties.every((property) => READS.has(keyOf(property)));
  return file.variables.find(target)?.references.every(isOnlyRead) ?? false;
}

/** Whether the place of an expression does no more than drop it, test it, or read from it. */
function isOnlyRead(expression: Node): boolean {
  const member = memberOn(expression);
  // With `child.value.kill()`, the holder has taken the end into their own hands.
  if (member) return READS.has(keyOf(member)) && !isEnding(member);
  const node = wrapped(expression);
  const parent = node.parent!;
  if (parent.type === "UnaryExpression") return parent.operator !== "void";
  return parent.type === "ExpressionStatement" || parent.type === "BinaryExpression" || parent.test === node;
}

/** The edits that put a lease in a `using`, if that is valid there and does not end it while it is in use. */
function declareWith(keyword: string, lease: Node, file: SourceFile): Edit[] | undefined {
  const parent = lease.parent!;
  if (parent.type === "ExpressionStatement") {
    return isInBlock(parent) ? [insertBefore(parent, `${keyword} ${unusedName(parent, file)} = `)] : undefined;
  }
  if (parent.type !== "VariableDeclarator") return undefined;
  const declaration = parent.parent!;
  const variable = file.variables.find(parent.id!);
  if (!variable || variable.isReassigned || mayOutlive(variable, file)) return undefined;
  if (declaration.kind === "var" || declaration.declarations.length > 1 || !isInBlock(declaration)) return undefined;
  // Unlike `const`, `using` must be on the same line as the name.
  return [{ range: [declaration.range[0], parent.range[0]], text: `${keyword} ` }];
}

function isBlock(node: Node): boolean {
  return node.type === "BlockStatement";
}

/** A `using` may not stand in a `case` clause, or as the whole body of an `if` or a loop. */
function isInBlock(statement: Node): boolean {
  return isBlock(statement.parent!) || statement.parent!.type === "Program";
}

/** Whether a variable, or one that is made from it, is in a callback or in a value that leaves the block unawaited. */
function mayOutlive(variable: Variable, file: SourceFile): boolean {
  return variable.references.some((reference) => {
    if (runnerOf(reference) !== runnerOf(variable.declaration)) return true;
    const user = ancestorsInFunction(reference).find(({ type }) => USERS_OF_VALUES.includes(type));
    if (!user || user.type === "AwaitExpression") return false;
    const isPlainDeclarator = user.type === "VariableDeclarator" && isInBlock(user.parent!);
    const derived = isPlainDeclarator && precedes(variable.declaration, user) && file.variables.find(user.id!);
    return !derived || mayOutlive(derived, file);
  });
}

/** A name that the file does not have, and that the fix of an earlier statement in the same block does not take. */
function unusedName(statement: Node, file: SourceFile): string {
  const taken = new Set(file.all("Identifier").map(({ name }) => name));
  const bareLeases = (statement.parent!.body as Node[]).filter((other) => {
    return other.type === "ExpressionStatement" && kindOf(other.expression, file)?.isLease;
  });
  const free = [];
  for (let number = 1; free.length <= bareLeases.indexOf(statement); number++) {
    const name = number === 1 ? "_lease" : `_lease${number}`;
    if (!taken.has(name)) free.push(name);
  }
  return free.at(-1)!;
}
