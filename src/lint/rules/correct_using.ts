import { kindOf } from "../kind_of.ts";
import { isUsing } from "../resources.ts";
import { awaiting, defineRule, insertBefore, type Problem, type Rule } from "../rule.ts";
import type { SourceFile } from "../source_file.ts";
import { branchesOf, canAwait } from "../syntax.ts";

/** Reports a `using` of leasehold that lacks an `await`, before the keyword or before the value. */
export const correctUsing: Rule = defineRule({
  docs: { description: "Require the `await` that a lease or an owner needs in a `using` declaration" },
  fixable: "code",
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
    yield {
      node: declaration,
      message: `${cause}, so the declaration throws a TypeError and leaves it open. ${advice}`,
      edits: canAwait(declaration) ? edits : undefined,
    };
  }
}
