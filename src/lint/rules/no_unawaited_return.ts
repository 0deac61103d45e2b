import { kindOf } from "../kind_of.ts";
import { isEvidentPromise } from "../promises.ts";
import { resourcesHeldAt } from "../resources.ts";
import { awaiting, defineRule, type Problem, type Rule } from "../rule.ts";
import type { SourceFile } from "../source_file.ts";
import { branchesOf, canAwait, type Node, precedes, runnerOf, unwrap } from "../syntax.ts";
import type { Variable } from "../variables.ts";

/** Reports a promise that is returned while a `using` of the same function is held. */
export const noUnawaitedReturn: Rule = defineRule({
  docs: { description: "Require `await` on a promise that is returned while a `using` is held" },
  hasSuggestions: true,
}, check);

function* check(file: SourceFile): Iterable<Problem> {
  for (const statement of file.all("ReturnStatement")) {
    const resources = resourcesHeldAt(statement, file);
    const newest = resources.at(-1);
    // An async generator awaits what it returns before it leaves the block.
    if (!newest || !statement.argument || runnerOf(statement).generator) continue;
    if (!branchesOf(statement.argument).some((node) => isPendingWork(node, resources, file))) continue;

    const isAsync = canAwait(statement);
    const advice = isAsync ? "Write `return await`." : "Make the function async, and write `return await`.";
    yield {
      node: statement,
      message: `"${newest.name}" is disposed at this return, before the returned promise settles. ${advice} ` +
        "If the work must run without it, as when it takes the same lock, end the block before the return.",
      suggestion: isAsync
        ? {
          title: `Add \`await\`, to hold "${newest.name}" until the promise settles`,
          edits: awaiting(statement.argument),
        }
        : undefined,
    };
  }
}

function isPendingWork(returned: Node, resources: Variable[], file: SourceFile): boolean {
  const node = promiseKeptIn(returned, resources, file) ?? returned;
  // Both of these may need what is held here, so that with an `await` they would wait for ever.
  const isRecursive = node.type === "CallExpression" && file.functionOf(node.callee) === runnerOf(returned);
  if (isRecursive || kindOf(node, file)?.isLease) return false;
  return isEvidentPromise(node, resources, file);
}

/** The value of a variable that was set while a resource was held. Any second mention of it may have awaited it. */
function promiseKeptIn(returned: Node, resources: Variable[], file: SourceFile): Node | undefined {
  const variable = file.variables.find(returned);
  if (!variable?.value || variable.references.length > 1 || resources.includes(variable)) return undefined;
  return precedes(resources[0]!.declaration, variable.value) ? unwrap(variable.value) : undefined;
}
