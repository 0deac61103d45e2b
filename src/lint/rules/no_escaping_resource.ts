import { endsAsynchronously, isEnding, leaseReadBy, resourcesHeldAt } from "../resources.ts";
import { defineRule, type Problem, type Rule } from "../rule.ts";
import type { SourceFile } from "../source_file.ts";
import { branchesOf, contains, isFunction, keyOf, memberOn, type Node, statementsOf, unwrap } from "../syntax.ts";
import type { Variable } from "../variables.ts";

const TIMERS = ["setTimeout", "setInterval", "setImmediate"];
const TIMER_MODULES = ["globalThis", "timers", "node:timers"];

/** Reports a resource that is returned from the block of its `using`, or left to a timer. */
export const noEscapingResource: Rule = defineRule({
  docs: { description: "Disallow the use of a resource after the block of its `using` has ended" },
}, (file) => [...checkReturns(file), ...checkTimers(file)]);

function* checkReturns(file: SourceFile): Iterable<Problem> {
  for (const statement of file.all("ReturnStatement")) {
    const resources = resourcesHeldAt(statement, file);
    if (resources.length === 0 || !statement.argument) continue;
    const escaping = partsOf(statement.argument).map((part) => resourceIn(part, resources, file)).find(Boolean);
    if (!escaping) continue;
    yield {
      node: statement,
      message: `"${escaping.name}" is disposed at this return, so the caller gets something that has already ended. ` +
        "Finish the work here, or declare it with `const` and return it for the caller's own `using`.",
    };
  }
}

function* checkTimers(file: SourceFile): Iterable<Problem> {
  for (const call of file.all("CallExpression")) {
    const statement = call.parent!;
    const [callback] = call.arguments;
    if (statement.type !== "ExpressionStatement" || !callback || !isFunction(callback)) continue;
    const resources = resourcesHeldAt(statement, file);
    if (resources.length === 0 || !isTimer(call.callee, file)) continue;
    const escaping = resources.find((resource, index) => {
      // A later `await using` is disposed first, and its disposal may wait for the timer.
      if (resources.slice(index + 1).some(endsAsynchronously)) return false;
      return isUsedIn(callback, resource) && isLastIn(statement, resource.declaration.parent!.parent!);
    });
    if (!escaping) continue;
    yield {
      node: statement,
      message: `"${escaping.name}" is disposed at the end of its block, before this timer uses it. ` +
        "Await the delay inside the block, or move the `using` into the callback.",
    };
  }
}

/** The values that a caller can reach in an expression: itself, or what its object and array literals hold. */
function partsOf(expression: Node): Node[] {
  return branchesOf(expression).flatMap((node) => {
    if (node.type === "ArrayExpression") return node.elements.flatMap((element) => element ? partsOf(element) : []);
    if (node.type !== "ObjectExpression") return [node];
    return node.properties.flatMap((property) => property.type === "Property" ? partsOf(property.value as Node) : []);
  });
}

function resourceIn(part: Node, resources: Variable[], file: SourceFile): Variable | undefined {
  const variable = file.variables.find(part);
  if (variable && resources.includes(variable)) return variable;
  const node = unwrap(variable?.value ?? part);
  if (isFunction(node)) return resources.find((resource) => isUsedIn(node, resource));
  return leaseReadBy(node, resources, file);
}

/** Whether a function reads the resource's `value`, or calls a method of it that does not end it. */
function isUsedIn(callback: Node, resource: Variable): boolean {
  return resource.references.some((reference) => {
    const member = memberOn(reference);
    if (!member || !contains(callback, reference) || isEnding(reference)) return false;
    return keyOf(member) === "value" || member.parent!.callee === member;
  });
}

function isTimer(callee: Node, file: SourceFile): boolean {
  const origin = file.originOf(callee);
  return origin !== undefined && TIMER_MODULES.includes(origin.module) && TIMERS.includes(origin.path);
}

/** Whether `block` ends straight after `statement`, with nothing between that could wait or move a fake clock. */
function isLastIn(statement: Node, block: Node): boolean {
  if (statement === block) return true;
  const parent = statement.parent!;
  if (parent.type === "IfStatement") return isLastIn(parent, block);
  const siblings = statementsOf(parent);
  if (siblings.length === 0) return false;
  const next = siblings[siblings.indexOf(statement) + 1];
  if (!next) return isLastIn(parent, block);
  const returnsAtOnce = next.type === "ReturnStatement" && (!next.argument || next.argument.type === "Literal");
  return returnsAtOnce && parent === block;
}
