/** Collects what goes to `console.warn`, until it is disposed. */
export function captureWarnings() {
  const { warn } = console;
  const lines = [];
  console.warn = (line) => lines.push(line);
  return {
    lines,
    [Symbol.dispose]() {
      console.warn = warn;
    },
  };
}
