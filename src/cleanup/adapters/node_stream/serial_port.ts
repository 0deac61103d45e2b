import { NotCloseableError } from "../../../core/errors.ts";
import type { Adapter } from "../adapter.ts";

interface Port {
  readonly isOpen?: boolean;
  readonly opening?: boolean;
}

/** An open port of the serialport package. Its dispose method destroys the stream, and leaves the device open. */
export const serialPort: Adapter<Port> = {
  matches: (value) =>
    "baudRate" in value && "pipe" in value && Boolean((value as Port).isOpen || (value as Port).opening),
  close: refuseSerialPort,
};

/** Throws the error that says what to do instead. */
export function refuseSerialPort(): never {
  throw new NotCloseableError("Cannot close a serial port: pass a function that closes it");
}
