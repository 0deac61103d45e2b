// An archive gets its trailer from `finalize()`. To end or destroy it instead leaves it corrupt.
import type { Adapter } from "../adapter.ts";
import { abortStream } from "./break_off.ts";
import { deliver, finishOutput } from "./deliver.ts";
import { downstreamOf, hasReader, isNodeStream, type NodeStream } from "./state.ts";
import { disposeAtOnce } from "./streams.ts";

interface Archiver extends NodeStream {
  finalize(): Promise<void>;
  abort(): unknown;
  _state: { finalize: boolean; aborted: boolean };
}

interface TarPack extends NodeStream {
  finalize(): void;
  _finalized: boolean;
  _finalizing: boolean;
}

/** A zip or tar archive of the archiver package. */
export const archiver: Adapter<Archiver> = {
  matches: (value) => isNodeStream(value) && "finalize" in value && "pointer" in value && "_state" in value,
  close(archive, request) {
    if (!hasReader(archive) || archive._state.aborted) return disposeAtOnce(archive, request);
    const downstream = downstreamOf(archive);
    return deliver(archive, request, () => {
      // A second `finalize()` is an error.
      const finalized = archive._state.finalize || archive.finalize();
      return Promise.all([finalized, finishOutput(archive, downstream)]);
    });
  },
  abort(archive) {
    if (archive._state.finalize) return undefined;
    const closing = abortStream(archive);
    archive.abort();
    return closing;
  },
};

/** A `pack()` of the tar-stream package. */
export const tarPack: Adapter<TarPack> = {
  matches: (value) => isNodeStream(value) && "entry" in value && "_finalized" in value,
  close(pack, request) {
    if (!hasReader(pack)) return { done: pack.finalize() };
    const downstream = downstreamOf(pack);
    return deliver(pack, request, () => {
      pack.finalize();
      return finishOutput(pack, downstream);
    });
  },
  abort: (pack) => pack._finalized || pack._finalizing ? undefined : abortStream(pack),
};
