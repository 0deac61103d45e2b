// How a leak check learns of the things that are not leases, but have to be closed.

/** What a thing holds, or `undefined` if there is nothing left to close. */
export type Contents = () => Iterable<unknown> | undefined;

/** Is told of a thing that has just been made. `label` is what a report calls it. */
export type Recorder = (thing: object, label: string, contents: Contents) => void;

let current: Recorder | undefined;

/** The recorder, while a tracker wants these things. Call it with `?.`, so that its arguments cost nothing otherwise. */
export function madeRecorder(): Recorder | undefined {
  return current;
}

export function setMadeRecorder(recorder: Recorder | undefined): void {
  current = recorder;
}
