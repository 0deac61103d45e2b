/** A node of an ESTree syntax tree, as far as the rules read it. Its `type` decides which of the other fields exist. */
export interface Node {
  type: string;
  range: [start: number, end: number];
  parent?: Node | null;
  alternate: Node;
  argument: Node;
  arguments: Node[];
  async: boolean;
  body: Node | Node[];
  callee: Node;
  computed: boolean;
  consequent: Node | Node[];
  declarations: Node[];
  elements: (Node | null)[];
  expression: Node;
  generator: boolean;
  id?: Node | null;
  imported: Node;
  init?: Node | null;
  key: Node;
  kind: string;
  left: Node;
  local: Node;
  members: Node[];
  name: string;
  object: Node;
  operator: string;
  param?: Node | null;
  parameter: Node;
  params: Node[];
  properties: Node[];
  property: Node;
  returnType?: Node | null;
  right: Node;
  source: Node;
  static: boolean;
  test?: Node | null;
  typeAnnotation?: Node;
  typeName: Node;
  types: Node[];
  value?: unknown;
}

const FUNCTIONS = ["FunctionDeclaration", "FunctionExpression", "ArrowFunctionExpression"];
const OWN_BODIES = [...FUNCTIONS, "StaticBlock", "PropertyDefinition", "TSModuleBlock", "Program"];
const WRAPPERS = ["ChainExpression", "TSAsExpression", "TSNonNullExpression", "TSSatisfiesExpression"];

/** Whether a node is a function of any form. */
export function isFunction(node: Node): boolean {
  return FUNCTIONS.includes(node.type);
}

/** The nodes around a node, innermost first. */
export function ancestorsOf(node: Node): Node[] {
  const ancestors = [];
  for (let next = node.parent; next; next = next.parent) ancestors.push(next);
  return ancestors;
}

/** The function, class initializer, namespace or program that runs a node. */
export function runnerOf(node: Node): Node {
  return ancestorsOf(node).find(({ type }) => OWN_BODIES.includes(type))!;
}

/** The nodes around a node that belong to the same function, innermost first. */
export function ancestorsInFunction(node: Node): Node[] {
  const ancestors = ancestorsOf(node);
  return ancestors.slice(0, ancestors.indexOf(runnerOf(node)));
}

/** Whether `await` may be written at a node. */
export function canAwait(node: Node): boolean {
  const runner = runnerOf(node);
  return runner.type === "Program" || (isFunction(runner) && runner.async);
}

/** Whether `inner` is, or is part of, `outer`. */
export function contains(outer: Node, inner: Node): boolean {
  return outer.range[0] <= inner.range[0] && inner.range[1] <= outer.range[1];
}

/** Whether `first` ends before `second` begins. */
export function precedes(first: Node, second: Node): boolean {
  return first.range[1] <= second.range[0];
}

/** An expression without the `as`, `satisfies`, `!` and optional chain around it. */
export function unwrap(node: Node): Node {
  return WRAPPERS.includes(node.type) ? unwrap(node.expression) : node;
}

/** The reverse of `unwrap`: an expression with all of those around it. */
export function wrapped(node: Node): Node {
  return node.parent && WRAPPERS.includes(node.parent.type) ? wrapped(node.parent) : node;
}

/** The expressions whose value an expression may take: both sides of `a ? b : c` and of `a ?? b`. */
export function branchesOf(expression: Node): Node[] {
  const node = unwrap(expression);
  if (node.type === "ConditionalExpression") return [node.consequent as Node, node.alternate].flatMap(branchesOf);
  if (node.type !== "LogicalExpression") return [node];
  return node.operator === "&&" ? branchesOf(node.right) : [node.left, node.right].flatMap(branchesOf);
}

/** The name in `a.name`, `a.#name` or `{ name: a }`. It is empty for a computed name and for any other node. */
export function keyOf(node: Node): string {
  const key = node.type === "MemberExpression" ? node.property : node.key;
  if (!key || node.computed) return "";
  return key.type === "PrivateIdentifier" ? `#${key.name}` : key.name ?? "";
}

/** The last name of an expression: `save` in both `save` and `store.save`. */
export function lastNameOf(expression: Node): string {
  const node = unwrap(expression);
  return node.type === "Identifier" ? node.name : keyOf(node);
}

/** The members of an object literal, a class, an interface or an object type. Other nodes have none. */
export function membersOf(node: Node): Node[] {
  if (node.type === "ObjectExpression") return node.properties;
  if (node.type === "TSTypeLiteral") return node.members;
  return /^(Class|TSInterface)(Declaration|Expression)$/.test(node.type) ? (node.body as Node).body as Node[] : [];
}

/** The method, field or static block of a class whose `this` a node sees. */
export function classMemberAround(node: Node): Node | undefined {
  for (const outer of ancestorsOf(node)) {
    if (outer.parent?.type === "ClassBody") return outer;
    const hasOwnThis = isFunction(outer) && outer.type !== "ArrowFunctionExpression";
    if (hasOwnThis && outer.parent!.type !== "MethodDefinition") return undefined;
  }
  return undefined;
}

/** Whether a node is in the callback of something like `assertRejects` or `expect`. */
export function isExpectedToFail(node: Node): boolean {
  const outer = runnerOf(node).parent;
  return outer?.type === "CallExpression" && /throws|rejects|^expect$/i.test(lastNameOf(outer.callee));
}

/** The `node.name` or `node[name]` that an expression is the object of. */
export function memberOn(node: Node): Node | undefined {
  const object = wrapped(node);
  return object.parent?.type === "MemberExpression" && object.parent.object === object ? object.parent : undefined;
}

/** The statements of a block or a program. Other nodes have none. */
export function statementsOf(node: Node): Node[] {
  return node.type === "BlockStatement" || node.type === "Program" ? node.body as Node[] : [];
}
