// The project's own rules for `deno lint`: one statement does one thing, and a call can be read without its callee.
// They hold for what users read, which is the source and the examples.

type Node = Deno.lint.Node;
type Report = (node: Node, message: string) => void;

function rule(visit: (report: Report) => Deno.lint.LintVisitor): Deno.lint.Rule {
  return {
    create(context) {
      if (!/\/(src|examples)\//.test(context.filename) || context.filename.includes("/tests/")) return {};
      return visit((node, message) => context.report({ node, message }));
    },
  };
}

function parentOf(node: Node): Node | undefined {
  return "parent" in node ? node.parent as Node : undefined;
}

/** Whether a node is, or is part of, the condition of a branch or a loop. */
function isInCondition(node: Node): boolean {
  const parent = parentOf(node);
  if (!parent || /Statement|Function/.test(node.type)) return false;
  if ("test" in parent && parent.test === node) return true;
  return parent.type === "LogicalExpression" || isInCondition(parent);
}

/** Whether an assignment is all that its statement, its arrow function or its loop's step does. */
function standsAlone(node: Node): boolean {
  const parent = parentOf(node);
  if (parent?.type === "ForStatement") return parent.test !== node;
  return ["ExpressionStatement", "ArrowFunctionExpression", "ReturnStatement"].includes(parent?.type ?? "");
}

/** Whether the callee's name says what a lone `true` or `false` means, as in `setRawMode(false)`. */
function namesItsArgument(call: Deno.lint.CallExpression | Deno.lint.NewExpression): boolean {
  const name = call.callee.type === "MemberExpression" ? call.callee.property : call.callee;
  return call.arguments.length === 1 && name.type === "Identifier" && /^(resolve$|set[A-Z])/.test(name.name);
}

function checkArguments(call: Deno.lint.CallExpression | Deno.lint.NewExpression, report: Report): void {
  if (namesItsArgument(call)) return;
  for (const argument of call.arguments) {
    if (argument.type === "Literal" && typeof argument.value === "boolean") {
      report(argument, "A bare boolean says nothing here. Use a named option, a string or a second function.");
    }
  }
}

const plugin: Deno.lint.Plugin = {
  name: "style",
  rules: {
    "no-comma-expression": rule((report) => ({
      SequenceExpression: (node) => report(node, "Write a statement for each part of this comma expression."),
    })),
    "no-hidden-assignment": rule((report) => ({
      AssignmentExpression(node) {
        if (!standsAlone(node)) report(node, "Give this assignment a statement of its own.");
      },
      UpdateExpression(node) {
        if (isInCondition(node)) report(node, "Move this change out of the condition.");
      },
    })),
    "no-boolean-argument": rule((report) => ({
      CallExpression: (node) => checkArguments(node, report),
      NewExpression: (node) => checkArguments(node, report),
    })),
    "no-export-let": rule((report) => ({
      ExportNamedDeclaration(node) {
        if (node.declaration?.type === "VariableDeclaration" && node.declaration.kind !== "const") {
          report(node, "Export a function or a constant, not a variable.");
        }
      },
    })),
  },
};

export default plugin;
