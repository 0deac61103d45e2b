// What `npm run test:windows` compiles and runs, on Node for Windows.
import "./root.ts";
import "./scripts.ts";
import "./commands.ts";
import "./batch_files.ts";
