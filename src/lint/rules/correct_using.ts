import { kindOf } from "../kind_of.ts";
import { isUsing } from "../resources.ts";
import { awaiting, defineRule, insertBefore, type Problem, type Rule } from "../rule.ts";
import type { SourceFile } from "../source_file.ts";
import { branchesOf, canAwait, isExpectedToFail, type Node, unwrap } from "../syntax.ts";

/** Reports a `using` of leasehold that lacks an `await`, before the keyword or before the value. */
export const correctUsing: Rule = defineRule({
  docs: { description: "Require the `await` that a lease or an owner needs in a `using` declaration" },
  fixable: "code",
  hasSuggestions: true,
}, check);

function* check(file: SourceFile): Iterable<Problem> {
  for (const declaration of file.all("VariableDeclaration").filter(isUsing)) {
    const values = declaration.declarations.flatMap(({ init }) => init ?? []).map((node) => {
      return { node, kinds: branchesOf(node).flatMap((branch) => kindOf(branch, file) ?? []) };
    });
    const promises = values.filter(({ kinds }) => kinds.some((kind) => kind.isPromised));
    const endsAsynchronously = values.some(({ kinds }) => kinds.some((kind) => kind.dispose === "async"));
    const lacksAwaitUsing = endsAsynchronously && declaration.kind === "using";
    if (promises.length === 0 && !lacksAwaitUsing) continue;

    const edits = promises.flatMap(({ node }) => awaiting(node));
    if (lacksAwaitUsing) edits.unshift(insertBefore(declaration, "await "));
    const cause = promises.length > 0 ? "This is a promise, which is not disposable" : "This ends asynchronously";
    const form = `${lacksAwaitUsing ? "await using" : declaration.kind} … = ${promises.length > 0 ? "await " : ""}…`;
    const advice = canAwait(declaration) ? `Write \`${form}\`.` : `Write \`${form}\`, in an async function.`;
    const message = `${cause}, so the declaration throws a TypeError and leaves it open. ${advice}`;
    if (!canAwait(declaration)) yield { node: declaration, message };
    else if (isSureToThrow(declaration, file) && !isExpectedToFail(declaration)) {
      yield { node: declaration, message, fix: edits };
    } else yield { node: declaration, message, suggestion: { title: `Write \`${form}\``, edits } };
  }
}

/** Whether one of the values is wrong whichever way its conditions go. */
function isSureToThrow(declaration: Node, file: SourceFile): boolean {
  function isWrong(value: Node): boolean {
    if (value.type === "ChainExpression") return false;
    if (value !== unwrap(value)) return isWrong(value.expression);
    if (value.type === "ConditionalExpression") return isWrong(value.consequent as Node) && isWrong(value.alternate);
    if (value.type === "AwaitExpression" && value.argument.type === "ChainExpression") return false;
    const kind = kindOf(value, file);
    return kind?.isPromised === true || (kind?.dispose === "async" && declaration.kind === "using");
  }
  return declaration.declarations.some(({ init }) => init && isWrong(init));
}
