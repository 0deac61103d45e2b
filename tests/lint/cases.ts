/** A program, and what the plugin says of it. */
export interface Case {
  title: string;
  /** TypeScript source. */
  code: string;
  /** In the order of their lines, which count from 1. A rule's name has no prefix. */
  reports: { rule: string; line: number }[];
  /** The code after the fixes, if there are any. */
  fixed?: string;
}

export const CASES: Case[] = [
  {
    title: "an awaited return is right",
    code: "export async function f() {\n  using a = open();\n  return await fetch(a.url);\n}\n",
    reports: [],
  },
];
