import { ancestorsOf, classMemberAround, isFunction, keyOf, membersOf, type Node, unwrap } from "./syntax.ts";
import type { ParserServices } from "./type_information.ts";
import { Variables } from "./variables.ts";

/** The types of node that the rules look for. */
export const NODE_TYPES = [
  "AssignmentExpression",
  "AwaitExpression",
  "CallExpression",
  "ClassDeclaration",
  "Identifier",
  "JSXIdentifier",
  "ReturnStatement",
  "TSInterfaceDeclaration",
  "TSTypeAliasDeclaration",
  "VariableDeclaration",
] as const;

/** Where a name comes from. */
export interface Origin {
  /** The specifier of the import, or "globalThis". */
  module: string;
  /** The export and the properties below it, such as "promises.readFile". It is empty for the module itself. */
  path: string;
}

/** One linted file: its nodes, and what its names stand for. */
export class SourceFile {
  /** The way to its types, under ESLint. */
  readonly services?: ParserServices;
  readonly #nodes: Node[];
  #variables?: Variables;

  /** Takes the file's nodes that are of `NODE_TYPES`. */
  constructor(nodes: Node[], services?: ParserServices) {
    this.services = services;
    this.#nodes = nodes;
  }

  /** Its variables. They are worked out on first use, since most files give a rule nothing to ask about. */
  get variables(): Variables {
    this.#variables ??= new Variables(this.all("Identifier", "JSXIdentifier"));
    return this.#variables;
  }

  /** Its nodes of the given types. */
  all(...types: typeof NODE_TYPES[number][]): Node[] {
    return this.#nodes.filter((node) => (types as string[]).includes(node.type));
  }

  /** The import or global that an expression such as `tempDir` or `system.tempDir` names. */
  originOf(expression: Node): Origin | undefined {
    const node = unwrap(expression);
    if (node.type === "MemberExpression") {
      const outer = this.originOf(node.object);
      if (!outer || !keyOf(node)) return undefined;
      return { module: outer.module, path: outer.path ? `${outer.path}.${keyOf(node)}` : keyOf(node) };
    }
    if (node.type !== "Identifier") return undefined;
    const declaration = this.variables.find(node)?.declaration;
    if (!declaration) return { module: "globalThis", path: node.name === "globalThis" ? "" : node.name };
    if (declaration.parent?.type !== "ImportDeclaration") return undefined;
    const path = declaration.type === "ImportSpecifier" ? declaration.imported.name : "";
    return { module: String(declaration.parent.source.value), path };
  }

  /** The one expression, function or class that a variable or a member of `this` is ever given. */
  valueOf(expression: Node): Node | undefined {
    const node = unwrap(expression);
    if (node.type !== "MemberExpression") return this.variables.find(node)?.value;
    const member = classMemberAround(node);
    if (node.object.type !== "ThisExpression" || !member || !keyOf(node)) return undefined;

    const declared = membersOf(member.parent!.parent!).filter((other) => keyOf(other) === keyOf(node));
    const values = declared.filter((other) => isStatic(other) === isStatic(member)).map(plainValueOf);
    for (const { left, right } of this.all("AssignmentExpression")) {
      if (keyOf(left) === keyOf(node) && ancestorsOf(left).includes(member.parent!)) values.push(right);
    }
    const given = values.filter((value) => value !== undefined);
    return given.length === 1 ? given[0] : undefined;
  }

  /** The function of this file that a callee names: by itself, on `this`, or on an object that is made here. */
  functionOf(callee: Node): Node | undefined {
    const node = unwrap(callee);
    const value = unwrap(this.valueOf(node) ?? this.#methodOf(node) ?? node);
    return isFunction(value) ? value : undefined;
  }

  #methodOf(node: Node): Node | undefined {
    if (node.type !== "MemberExpression" || !keyOf(node)) return undefined;
    const object = unwrap(this.valueOf(node.object) ?? node.object);
    const isInstance = object.type === "NewExpression";
    const holder = isInstance ? this.valueOf(object.callee) : object;
    const members = holder ? membersOf(holder) : [];
    const wantsStatic = object.type.startsWith("Class");
    const method = members.find((member) => keyOf(member) === keyOf(node) && isStatic(member) === wantsStatic);
    return method && plainValueOf(method);
  }
}

function isStatic(member: Node): boolean {
  return member.type === "StaticBlock" || member.static === true;
}

/** A member's initializer or method. An accessor's function is not its value. */
function plainValueOf(member: Node): Node | undefined {
  return member.kind === "get" || member.kind === "set" ? undefined : (member.value ?? undefined) as Node | undefined;
}
