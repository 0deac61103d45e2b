// Node 24 and Bun 1.5 make a pipe on stdout or stderr non-blocking. They undo that at an exit, but not at a death by a
// signal that had a listener, and the next command to write to the same pipe then fails with EAGAIN.
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.

interface PipeHandle {
  setBlocking?(blocking: boolean): void;
}

/** Makes the stream's pipe blocking again, through its private handle. Bun has that handle from version 1.5. */
export function makeBlocking(stream: NodeJS.WriteStream): void {
  const { _handle: handle } = stream as { _handle?: PipeHandle };
  if (handle?.setBlocking) handle.setBlocking(true);
}
