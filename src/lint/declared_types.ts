// What the file's own annotations say. Every linter has these, though none but ESLint can follow an import.

import type { SourceFile } from "./source_file.ts";
import { classMemberAround, keyOf, membersOf, type Node, unwrap } from "./syntax.ts";

const PLAIN_TYPE = /^TS((String|Number|BigInt|Boolean|Null|Undefined|Void|Never)Keyword|(Literal|Array|Tuple)Type)$/;

/** Whether a call may give a promise, by what its callee is declared to return. `undefined` if that does not say. */
export function isDeclaredPromise(call: Node, file: SourceFile): boolean | undefined {
  return mayBePromise(resultOf(declarationOf(call.callee, file), file));
}

/** Whether a function is async, or a function or signature is declared to return a promise. */
export function givesPromise(signature: Node, file: SourceFile): boolean {
  return (signature.async && !signature.generator) || mayBePromise(resultOf(signature, file)) === true;
}

/** Whether a function is declared to return a promise and nothing else. */
export function givesOnlyPromises(signature: Node): boolean {
  return isPromiseType(signature.returnType?.typeAnnotation);
}

/** The function, signature or type that a member of a class, an interface or an object is declared with. */
export function declarationOfMember(member: Node, file: SourceFile): Node | undefined {
  if (member.kind === "get" || member.kind === "set") return undefined;
  if (member.type === "TSMethodSignature") return member;
  return resolve(member.typeAnnotation?.typeAnnotation, file) ?? (member.value ?? undefined) as Node | undefined;
}

/** The type, function or class that describes a variable, or a path of properties from one or from `this`. */
function declarationOf(expression: Node, file: SourceFile): Node | undefined {
  const node = unwrap(expression);
  if (node.type === "ThisExpression") return classMemberAround(node)?.parent?.parent ?? undefined;
  if (node.type === "MemberExpression") {
    const holder = declarationOf(node.object, file);
    return holder && keyOf(node) ? propertyOf(holder, keyOf(node), file) : undefined;
  }
  const variable = file.variables.find(node);
  const annotated = resolve(variable?.identifier.typeAnnotation?.typeAnnotation, file);
  return annotated ?? variable?.value;
}

function propertyOf(holder: Node, name: string, file: SourceFile): Node | undefined {
  const members = membersOf(holder);
  const member = members.find((each) => keyOf(each) === name);
  if (member) return declarationOfMember(member, file);
  const parameters = (members.find(({ kind }) => kind === "constructor")?.value as Node | undefined)?.params ?? [];
  const field = parameters.find(({ type, parameter }) => type === "TSParameterProperty" && parameter.name === name);
  return resolve(field?.parameter.typeAnnotation?.typeAnnotation, file);
}

function resultOf(signature: Node | undefined, file: SourceFile): Node | undefined {
  return resolve(signature?.returnType?.typeAnnotation, file);
}

/** What the name of a type stands for, if the file declares it exactly once. An alias is followed for one step. */
function resolve(type: Node | undefined, file: SourceFile): Node | undefined {
  if (type?.type !== "TSTypeReference") return type;
  const declarations = file.all("TSInterfaceDeclaration", "TSTypeAliasDeclaration", "ClassDeclaration");
  const [only, ...others] = declarations.filter(({ id }) => id && id.name === type.typeName.name);
  if (!only || others.length > 0) return type;
  return only.type === "TSTypeAliasDeclaration" ? only.typeAnnotation : only;
}

function mayBePromise(type: Node | undefined): boolean | undefined {
  if (!type) return undefined;
  const options = type.type === "TSUnionType" ? type.types : [type];
  if (options.some(isPromiseType)) return true;
  return options.every((option) => PLAIN_TYPE.test(option.type)) ? false : undefined;
}

function isPromiseType(type: Node | undefined): boolean {
  return type?.type === "TSTypeReference" && /^(Promise(Like)?|MaybePromise|Awaitable)$/.test(type.typeName.name);
}
