// Builds the API reference from the doc comments, into api-docs/.
import { globSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { posix } from "node:path";
import { step } from "./commands.ts";

const FOLDER = "api-docs";
const { name, exports } = JSON.parse(readFileSync("deno.json", "utf8"));

/** In its "Usage" box, `deno doc` imports from "." or "system". This puts the package's name before the entry's. */
function importByName(html: string): string {
  return html.replace(
    /<h3>Usage<\/h3>.*?<svg/s,
    (box) => box.replace(/(?<=from &quot;).*?(?=&quot;)/g, (entry) => posix.join(name, entry)),
  );
}

rmSync(FOLDER, { recursive: true, force: true });
step("deno", "doc", "--html", `--name=${name}`, `--output=${FOLDER}`, ...Object.values<string>(exports));
for (const page of globSync(`${FOLDER}/**/*.html`)) writeFileSync(page, importByName(readFileSync(page, "utf8")));
