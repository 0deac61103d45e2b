// Finds the code blocks and the prose in the project's Markdown: that of the pages, and that of the doc comments.
import { globSync, readFileSync } from "node:fs";

export const PAGES = globSync(["README.md", "docs/**/*.md"]).sort();
export const SOURCES = globSync(["mod.ts", "src/**/*.ts"]).sort();

export interface CodeBlock {
  file: string;
  /** The line of the opening fence, counted from 1. */
  line: number;
  /** What follows the opening fence, such as "ts ignore". */
  label: string;
  code: string;
  /** Whether only blank lines come between the previous block and this one. */
  followsBlock: boolean;
}

const FENCED = /^( *)```(.*)\n([^]*?)^ *```$/gm;

/** The Markdown of a file, with every line at its own number. In a source file, that is the doc comments. */
function markdownOf(file: string): string {
  const text = readFileSync(file, "utf8");
  if (file.endsWith(".md")) return text;
  return text.replace(/^ *\*(?: |$)/gm, "");
}

export function codeBlocksOf(file: string): CodeBlock[] {
  const text = markdownOf(file);
  const blocks: CodeBlock[] = [];
  let previousEnd = 0;
  for (const match of text.matchAll(FENCED)) {
    const [whole, indent = "", label = "", code = ""] = match;
    blocks.push({
      file,
      line: text.slice(0, match.index).split("\n").length,
      label: label.trim(),
      code: code.replace(new RegExp(`^${indent}`, "gm"), ""),
      followsBlock: blocks.length > 0 && text.slice(previousEnd, match.index).trim() === "",
    });
    previousEnd = match.index + whole.length;
  }
  return blocks;
}

/** A page whose code blocks are replaced by blank lines. */
export function proseOf(page: string): string {
  return markdownOf(page).replace(FENCED, (block) => block.replace(/.+/g, ""));
}

export function isExample(block: CodeBlock): boolean {
  return block.label === "ts" || block.label === "ts ignore";
}

/** An example as a file of its own. It is named after the original, and has the same line numbers. */
export function asModule({ file, line, code }: CodeBlock): { name: string; source: string } {
  return { name: `${file.replaceAll("/", "_")}_${line}.ts`, source: "\n".repeat(line) + code };
}
