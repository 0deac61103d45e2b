// What the three linters have in common, and the one shape that the rules are written in.

import { NODE_TYPES, SourceFile } from "./source_file.ts";
import type { Node } from "./syntax.ts";
import type { ParserServices } from "./type_information.ts";

/** A rule, as the linters load it. */
export interface Rule {
  meta: { type: "problem"; docs: { description: string }; fixable?: "code"; hasSuggestions?: true; schema: [] };
  create(context: object): Record<string, (node: object) => void>;
}

/** Text to put in place of a range of the source. An empty range inserts it. */
export interface Edit {
  range: [start: number, end: number];
  text: string;
}

/** A mistake. Its message names the remedy too, since `deno lint` has no suggestions. */
export interface Problem {
  node: Node;
  message: string;
  /** What `--fix` applies. This is only for code that is sure to throw, since any other may be right as it is. */
  fix?: Edit[];
  /** What an editor offers, and `--fix` leaves alone. */
  suggestion?: { title: string; edits: Edit[] };
}

interface Fixer {
  replaceTextRange(range: Edit["range"], text: string): unknown;
}

type Fix = (fixer: Fixer) => unknown[];

interface Context {
  sourceCode: { parserServices?: ParserServices };
  report(report: { node: Node; message: string; fix?: Fix; suggest?: { desc: string; fix: Fix }[] }): void;
}

/** Makes a rule that runs `check` once the whole file has been seen, since names may be used before they are declared. */
export function defineRule(
  meta: Pick<Rule["meta"], "docs" | "fixable" | "hasSuggestions">,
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
  // In `return(load()).then(String)`, nothing parts the expression from the keyword.
  const touchesReturn = node.parent!.type === "ReturnStatement" &&
    node.range[0] === node.parent!.range[0] + "return".length;
  const keyword = touchesReturn ? " await " : "await ";
  const needsParentheses = /^(Conditional|Logical|TSAs|TSSatisfies)Expression$/.test(node.type);
  if (!needsParentheses) return [insertBefore(node, keyword)];
  return [insertBefore(node, `${keyword}(`), { range: [node.range[1], node.range[1]], text: ")" }];
}

function report(context: Context, { node, message, fix, suggestion }: Problem): void {
  const suggest = suggestion && [{ desc: suggestion.title, fix: applying(suggestion.edits) }];
  context.report({ node, message, fix: fix && applying(fix), suggest });
}

function applying(edits: Edit[]): Fix {
  return (fixer) => edits.map(({ range, text }) => fixer.replaceTextRange(range, text));
}
