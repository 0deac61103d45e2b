import { CLASSES, FUNCTIONS, type Kind } from "./api.ts";
import type { SourceFile } from "./source_file.ts";
import { isFunction, keyOf, type Node, unwrap } from "./syntax.ts";

const LEASEHOLD = /^((jsr|npm):\/?)?@leasehold\/leasehold(@[^/]+)?(\/[a-z]+)?$/;

/** What an expression gives, if it can be traced to an import of leasehold within the file. */
export function kindOf(expression: Node, file: SourceFile): Kind | undefined {
  // In `let scope; scope = scope.child()`, the trail leads back to itself.
  const visited = new Set<Node>();

  function trace(next: Node): Kind | undefined {
    const node = unwrap(next);
    if (visited.has(node)) return undefined;
    visited.add(node);
    if (node.type === "NewExpression") return lookUp(CLASSES, exportNamedBy(node.callee, file));
    if (node.type === "CallExpression") return traceCall(node);
    if (node.type === "AwaitExpression") {
      const kind = trace(node.argument);
      return kind && { ...kind, isPromised: undefined };
    }
    const value = file.valueOf(node);
    return value && trace(value);
  }

  function traceCall(call: Node): Kind | undefined {
    const callee = unwrap(call.callee);
    const name = isRunOfMain(callee, file) ? "run" : exportNamedBy(callee, file);
    if (name || callee.type !== "MemberExpression") return lookUp(FUNCTIONS, name);
    const object = trace(callee.object);
    const isScope = object === CLASSES.Scope || object === CLASSES.SyncScope;
    if (!isScope || keyOf(callee) !== "use") return lookUp(object?.methods, keyOf(callee));
    // `scope.use(owner)` gives the owner back. A lease that is given to it is the scope's to release.
    const used = call.arguments[0] && trace(call.arguments[0]);
    return used?.isLease ? undefined : used;
  }

  return trace(expression);
}

/** Whether a callee is the `run` that `main` gives to its body: `context.run`, or destructured from the context. */
function isRunOfMain(callee: Node, file: SourceFile): boolean {
  if (callee.type === "MemberExpression") return keyOf(callee) === "run" && isContextOfMain(callee.object, file);
  const variable = file.variables.find(callee);
  const property = variable?.identifier.parent;
  if (property?.type !== "Property" || keyOf(property) !== "run" || variable!.isReassigned) return false;
  const pattern = property.parent!;
  const source = pattern.parent!.type === "VariableDeclarator" ? pattern.parent!.init : undefined;
  return source ? isContextOfMain(source, file) : isParameterOfMain(pattern, file);
}

function isContextOfMain(expression: Node, file: SourceFile): boolean {
  const variable = file.variables.find(unwrap(expression));
  return variable !== undefined && !variable.isReassigned && isParameterOfMain(variable.identifier, file);
}

function isParameterOfMain(parameter: Node, file: SourceFile): boolean {
  const body = parameter.parent!;
  if (!isFunction(body) || body.params[0] !== parameter) return false;
  return file.all("CallExpression").some(({ callee, arguments: [first] }) => {
    return first !== undefined && exportNamedBy(callee, file) === "main" && file.functionOf(first) === body;
  });
}

function exportNamedBy(callee: Node, file: SourceFile): string {
  const origin = file.originOf(callee);
  return origin && LEASEHOLD.test(origin.module) ? origin.path : "";
}

function lookUp(table: Record<string, Kind> | undefined, name: string): Kind | undefined {
  return table && Object.hasOwn(table, name) ? table[name] : undefined;
}
