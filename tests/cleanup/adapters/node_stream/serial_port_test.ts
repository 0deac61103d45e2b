// A port of the serialport package, on its mock binding, is refused: to close it as a stream leaves the device open.
import { MockBinding } from "@serialport/binding-mock";
import { SerialPortStream } from "@serialport/stream";
import { assertEquals, assertIsError, assertRejects, assertThrows } from "@std/assert";
import { once } from "node:events";
import { it } from "node:test";
import { promisify } from "node:util";
import { closeAll, NotCloseableError, Scope } from "../../../../mod.ts";

let count = 0;

function createPort(options) {
  const path = `mock-${count++}`;
  MockBinding.createPort(path, { record: true });
  return new SerialPortStream({ binding: MockBinding, path, baudRate: 9600, ...options });
}

it("a port that is opening or open is refused, and a function closes it", async () => {
  const [port, scope] = [createPort(), new Scope()];
  for (const ready of [undefined, once(port, "open")]) {
    if (ready) await ready;
    assertThrows(() => scope.use(port), NotCloseableError, "serial port");
    assertIsError((await assertRejects(() => closeAll([port]))).errors[0], NotCloseableError, "pass a function");
  }
  scope.defer(async () => {
    await promisify(port.drain).call(port);
    await promisify(port.close).call(port);
  });
  port.write("abc");
  await scope.close();
  assertEquals([port.port.isOpen, String(port.port.recording)], [false, "abc"]);
  await closeAll([port]);
});

it("a port that is opened after a scope got it fails the close", async () => {
  const [port, scope] = [createPort({ autoOpen: false }), new Scope()];
  await promisify(port.open).call(scope.use(port));
  assertIsError((await assertRejects(() => scope.close())).errors[0], NotCloseableError);
  await promisify(port.close).call(port);
});
