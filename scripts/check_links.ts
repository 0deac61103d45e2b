// Checks that each relative link in the README and the docs leads to a file that both JSR and npm publish, and that
// its anchor is a heading there.
import { existsSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import process from "node:process";
import { PAGES, proseOf } from "./markdown.ts";

/** The files and folders that each registry takes. npm adds three files to its list by itself. */
const PUBLISHED: Record<string, string[]> = {
  JSR: JSON.parse(readFileSync("deno.json", "utf8")).publish.include,
  npm: [...JSON.parse(readFileSync("package.json", "utf8")).files, "README.md", "LICENSE", "package.json"],
};

/** The target of `[text](target)`, or of a definition, `[name]: target`. */
const LINK = /\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm;

/** The anchors that GitHub gives to the headings of a page. A repeated heading gets a number. */
function anchorsOf(page: string): Set<string> {
  const anchors = new Set<string>();
  for (const [, heading = ""] of proseOf(page).matchAll(/^#+ (.+)$/gm)) {
    const words = heading.replace(/\]\([^)]*\)/g, "").toLowerCase();
    const plain = words.replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-");
    let anchor = plain;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${plain}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

function problemOf(page: string, link: string): string | undefined {
  const [path, anchor] = decodeURI(link).split("#");
  const file = path ? posix.join(posix.dirname(page), path) : page;
  if (!existsSync(file)) return `there is no ${file}`;
  for (const [registry, list] of Object.entries(PUBLISHED)) {
    const isPublished = list.some((entry) => file === entry || file.startsWith(`${entry}/`));
    if (!isPublished) return `${file} is not published to ${registry}`;
  }
  if (anchor && !anchorsOf(file).has(anchor)) return `${file} has no such heading`;
  return undefined;
}

let count = 0;
for (const page of PAGES) {
  const prose = proseOf(page).replace(/`[^`]*`/g, (code) => code.replace(/.+/g, "code"));
  for (const match of prose.matchAll(LINK)) {
    const link = match[1] ?? match[2]!;
    if (URL.canParse(link)) continue;
    count++;
    const problem = problemOf(page, link);
    if (!problem) continue;
    const line = prose.slice(0, match.index).split("\n").length;
    console.error(`FAILED: ${page}:${line}: cannot follow ${link}: ${problem}`);
    process.exitCode = 1;
  }
}
console.error(`Checked ${count} links in ${PAGES.length} pages`);
