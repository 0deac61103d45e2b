// An archive gets its trailer from `finalize()`. To end or destroy it instead leaves it corrupt.
import type { Adapter } from "../adapter.ts";
import { abortStream } from "./break_off.ts";
import { deliver, finishOutput } from "./deliver.ts";
import { downstreamOf, hasReader, isEnded, isNodeStream, type NodeStream } from "./state.ts";
import { disposeAtOnce, withoutFinalize } from "./streams.ts";

interface Archive extends NodeStream {
  finalize(): unknown;
  /** Of archiver. */
  abort?(): unknown;
  _state?: { finalize: boolean; aborted: boolean };
  /** Of tar-stream. */
  _finalized?: boolean;
  _finalizing?: boolean;
  /** Of zip-stream. */
  _archive?: { finish: boolean };
}

/** An archive of the archiver or zip-stream package, or a `pack()` of tar-stream. */
export const archive: Adapter<Archive> = {
  matches: (value) =>
    isNodeStream(value) && "finalize" in value && ("pointer" in value || "_finalized" in value || "_archive" in value),
  close(stream, ownRequest) {
    const request = withoutFinalize(stream, ownRequest);
    // A second `finalize()` is an error.
    const finalize = () => isFinalized(stream) || stream.finalize();
    // archiver's `finalize()` would wait for a reader. The others can still be read after the close.
    if (!hasReader(stream) || stream._state?.aborted) {
      return stream._state ? disposeAtOnce(stream, request) : { done: finalize() };
    }
    const downstream = downstreamOf(stream);
    return deliver(stream, request, () => Promise.all([finalize(), finishOutput(stream, downstream)]));
  },
  abort(stream) {
    if (isFinalized(stream)) return undefined;
    const closing = abortStream(stream);
    stream.abort?.();
    return closing;
  },
};

function isFinalized(stream: Archive): boolean {
  // archiver also ends itself when it is aborted.
  return stream._state?.finalize ??
    (stream._finalized || stream._finalizing || stream._archive?.finish || isEnded(stream));
}
