import { type Adapter, nextEvent } from "./adapter.ts";

interface Http2Session {
  readonly destroyed: boolean;
  destroy(): void;
  once(name: string, listener: () => void): unknown;
}

/** An HTTP/2 session, whose `close` does not wait for its streams. */
export const http2Session: Adapter<Http2Session> = {
  matches: (value) => "goaway" in value,
  close(session, { dispose }) {
    if (session.destroyed) return { done: undefined };
    const done = nextEvent(session, "close");
    dispose();
    return { done, force: () => session.destroy() };
  },
};
