// What the three linters have in common, and the one shape that the rules are written in.

import { NODE_TYPES, SourceFile } from "./source_file.ts";
import type { Node } from "./syntax.ts";
import type { ParserServices } from "./type_information.ts";

/** A rule, as the linters load it. */
export interface Rule {
  meta: { type: "problem"; docs: { description: string }; fixable?: "code"; schema: [] };
  create(context: object): Record<string, (node: object) => void>;
}

/** Text to put in place of a range of the source. An empty range inserts it. */
export interface Edit {
  range: [start: number, end: number];
  text: string;
}

/** A mistake. Without `edits`, no fix is offered. */
export interface Problem {
  node: Node;
  message: string;
  edits?: Edit[];
}

interface Fixer {
  replaceTextRange(range: Edit["range"], text: string): unknown;
}

interface Context {
  sourceCode: { parserServices?: ParserServices };
  report(report: { node: Node; message: string; fix?: (fixer: Fixer) => unknown[] }): void;
}

/** Makes a rule that runs `check` once the whole file has been seen, since names may be used before they are declared. */
export function defineRule(
  meta: Pick<Rule["meta"], "docs" | "fixable">,
  check: (file: SourceFile) => Iterable<Problem>,
): Rule {
  return {
    meta: { type: "problem", schema: [], ...meta },
    create(context) {
      const nodes: Node[] = [];
      const collect = (node: object) => void nodes.push(node as Node);
      return {
        ...Object.fromEntries(NODE_TYPES.map((type) => [type, collect])),
        "Program:exit"() {
          const file = new SourceFile(nodes, (context as Context).sourceCode.parserServices);
          for (const problem of check(file)) report(context as Context, problem);
        },
      };
    },
  };
}

/** The edit that writes `text` in front of a node. */
export function insertBefore(node: Node, text: string): Edit {
  return { range: [node.range[0], node.range[0]], text };
}

/** The edits that await an expression, in parentheses where `await` would take only a part of it. */
export function awaiting(node: Node): Edit[] {
  const needsParentheses = /^(Conditional|Logical|TSAs|TSSatisfies)Expression$/.test(node.type);
  if (!needsParentheses) return [insertBefore(node, "await ")];
  return [insertBefore(node, "await ("), { range: [node.range[1], node.range[1]], text: ")" }];
}

function report(context: Context, { node, message, edits }: Problem): void {
  const fix = edits && ((fixer: Fixer) => edits.map(({ range, text }) => fixer.replaceTextRange(range, text)));
  context.report({ node, message, fix });
}
