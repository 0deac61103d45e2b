import { assertEquals } from "@std/assert";
import { readFileSync } from "node:fs";
import { test } from "../support/harness.ts";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");

test("the type check of options names every exported type of options", () => {
  const exported = JSON.parse(read("../exports.json"));
  const checked = read("./options.ts");
  const missing = Object.entries(exported).flatMap(([entry, { types }]) => {
    const isPartOfRoot = types.every((name) => exported["."].types.includes(name));
    const namespace = isPartOfRoot ? "root" : entry.slice("./".length);
    const options = types.filter((name) => /(Options|Settings|Bounds|Range)$/.test(name));
    return options.filter((name) => !new RegExp(`None<Refusing<${namespace}\\.${name}\\b`).test(checked));
  });
  assertEquals(missing, []);
});

test("the type check of the root entry imports every exported value", () => {
  const [imports] = read("./root_entry.ts").split('from "@leasehold/leasehold"');
  const { values } = JSON.parse(read("../exports.json"))["."];
  assertEquals(values.filter((name) => !imports.includes(` ${name},\n`)), []);
});
