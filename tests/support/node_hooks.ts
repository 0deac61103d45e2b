// Applies the import map on Node.
import { registerHooks } from "node:module";
import map from "./import_map.json" with { type: "json" };

registerHooks({
  resolve: (specifier, context, next) =>
    next(specifier in map.imports ? new URL(map.imports[specifier], import.meta.url).href : specifier, context),
});
