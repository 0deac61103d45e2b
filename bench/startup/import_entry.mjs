// Prints the milliseconds that it takes to import the entry that its argument names.
const [specifier] = globalThis.Deno?.args ?? globalThis.process.argv.slice(2);
const start = performance.now();
await import(specifier);
console.log(String(performance.now() - start));
