// Deno's linter has no scope analysis, so names are resolved here, in the same way under every linter.

import { ancestorsOf, isFunction, type Node, runnerOf, wrapped } from "./syntax.ts";

/** A declared name. */
export interface Variable {
  name: string;
  /** Its name, at the place where it is declared. */
  identifier: Node;
  /** The declarator, function, class, import specifier or catch clause that declares it. */
  declaration: Node;
  /** The expression, function or class that it stands for, if it is given exactly one, and as a whole. */
  value?: Node;
  /** Its mentions, other than the declaration. */
  references: Node[];
  isReassigned: boolean;
}

const BLOCKS = /^(Program|BlockStatement|StaticBlock|TSModuleBlock|SwitchStatement|For(In|Of)?Statement)$/;
const PATTERNS = ["ArrayPattern", "ObjectPattern", "RestElement", "TSParameterProperty"];
const NAMED_DECLARATIONS = [
  "FunctionDeclaration",
  "TSDeclareFunction",
  "ClassDeclaration",
  "TSEnumDeclaration",
  "TSModuleDeclaration",
];

/** The variables of one file. */
export class Variables {
  readonly #scopes = new Map<Node, Map<string, Variable>>();

  /** Takes every identifier of the file. */
  constructor(identifiers: Node[]) {
    const mentions = [];
    for (const identifier of new Set(identifiers.filter(namesVariable))) {
      const scope = scopeDeclaredIn(identifier);
      if (scope) this.#declare(identifier, scope);
      else mentions.push(identifier);
    }
    for (const identifier of mentions) this.#mention(identifier);
  }

  /** The variable that a node names. Globals, and nodes other than identifiers, have none. */
  find(node: Node): Variable | undefined {
    if (node.type !== "Identifier" && node.type !== "JSXIdentifier") return undefined;
    return this.visibleAt(node, node.name);
  }

  /** The variable that `name` would mean at a node. */
  visibleAt(node: Node, name: string): Variable | undefined {
    for (const scope of ancestorsOf(node)) {
      const variable = this.#scopes.get(scope)?.get(name);
      if (variable) return variable;
    }
    return undefined;
  }

  #declare(identifier: Node, scope: Node): void {
    const { name } = identifier;
    const variables = this.#scopes.get(scope) ?? new Map<string, Variable>();
    this.#scopes.set(scope, variables);
    const declaration = patternAround(identifier).parent!;
    // The signatures of an overloaded function come before the function itself.
    const isReassigned = variables.has(name) && variables.get(name)!.declaration.type !== "TSDeclareFunction";
    const value = isReassigned ? undefined : declaredValue(identifier, declaration);
    variables.set(name, { name, identifier, declaration, value, references: [], isReassigned });
  }

  #mention(identifier: Node): void {
    const variable = this.find(identifier);
    if (!variable) return;
    variable.references.push(identifier);
    const target = wrapped(patternAround(identifier));
    const writer = target.parent!;
    if (!/^(AssignmentExpression|For(In|Of)Statement)$/.test(writer.type) || writer.left !== target) return;
    const isFirstValue = !variable.isReassigned && isEmptyDeclarator(variable.declaration);
    variable.value = isFirstValue && target === identifier && writer.type === "AssignmentExpression"
      ? writer.right
      : undefined;
    variable.isReassigned = true;
  }
}

/** Whether a variable is a parameter of a function, or is destructured from one. */
export function isParameter({ declaration, identifier }: Variable): boolean {
  return isFunction(declaration) && declaration.id !== identifier;
}

/** Whether an identifier declares or mentions a variable, as opposed to naming a property or another module's export. */
function namesVariable(identifier: Node): boolean {
  const parent = identifier.parent!;
  if (parent.type === "MemberExpression") return parent.computed || parent.object === identifier;
  if (parent.type === "ImportSpecifier") return parent.local === identifier;
  return parent.key !== identifier || parent.computed || parent.value === identifier;
}

/** The whole destructuring pattern or parameter that a name is a target of, or else the name itself. */
function patternAround(node: Node): Node {
  const parent = node.parent!;
  const isTarget = PATTERNS.includes(parent.type) ||
    (parent.type === "AssignmentPattern" && parent.left === node) ||
    (parent.type === "Property" && parent.value === node && parent.parent!.type === "ObjectPattern");
  return isTarget ? patternAround(parent) : node;
}

/** The node throughout which an identifier declares a name, if it is a declaration. */
function scopeDeclaredIn(identifier: Node): Node | undefined {
  const pattern = patternAround(identifier);
  const parent = pattern.parent!;
  if (parent.type === "CatchClause") return parent;
  if (isFunction(parent) && parent.params.includes(pattern)) return parent;
  if (/^Import.*Specifier$/.test(parent.type)) return blockAround(parent);
  if (parent.id !== pattern) return undefined;
  if (parent.type === "VariableDeclarator") {
    return parent.parent!.kind === "var" ? runnerOf(parent) : blockAround(parent);
  }
  if (parent.type === "FunctionExpression" || parent.type === "ClassExpression") return parent;
  return NAMED_DECLARATIONS.includes(parent.type) ? blockAround(parent) : undefined;
}

function blockAround(node: Node): Node | undefined {
  return ancestorsOf(node).find(({ type }) => BLOCKS.test(type));
}

function declaredValue(identifier: Node, declaration: Node): Node | undefined {
  if (declaration.id !== identifier) return undefined;
  return declaration.type === "VariableDeclarator" ? declaration.init ?? undefined : declaration;
}

/** Whether a declaration is like `let pool;`. A loop's variable looks the same, but the loop gives it values. */
function isEmptyDeclarator(node: Node): boolean {
  if (node.type !== "VariableDeclarator" || node.init) return false;
  return !node.parent!.parent!.type.startsWith("For");
}
