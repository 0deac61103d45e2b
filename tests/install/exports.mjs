// Imports the entries that its arguments name, and prints what they export.
import process from "node:process";

const found = { names: [], misnamed: [], duplicated: [] };
const seen = new Map();
for (const specifier of process.argv.slice(2)) {
  const entry = await import(specifier);
  found.names.push(Object.keys(entry).sort());
  for (const [name, value] of Object.entries(entry)) {
    if (typeof value === "function" && value.name !== name) found.misnamed.push(`${name} is named ${value.name}`);
    if (seen.has(name) && seen.get(name) !== value) found.duplicated.push(`${name} from ${specifier}`);
    seen.set(name, value);
  }
}
console.log(JSON.stringify(found));
