import { build } from "esbuild";
import { gzipSync } from "node:zlib";

/** The bytes of a module with all that it imports, minified and gzipped. */
export async function bundleSize(contents: string, resolveDir: string): Promise<number> {
  const stdin = { contents, resolveDir };
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    minify: true,
    format: "esm",
    external: ["node:*"],
    write: false,
  });
  return gzipSync(outputFiles[0]!.contents).length;
}
