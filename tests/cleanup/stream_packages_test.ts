// What closing does to the streams of popular packages.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { ZipArchive } from "archiver";
import { randomBytes } from "node:crypto";
import { createWriteStream, readdirSync, readFileSync } from "node:fs";
import { it } from "node:test";
import tar from "tar-stream";
import winston from "winston";
import { closeAll, Scope } from "../../mod.ts";
import { tempFolder } from "../support/child.ts";

const DATA = randomBytes(500_000);
const failure = new Error("the work failed");

const ARCHIVES = {
  archiver: {
    create: () => new ZipArchive({ store: true }).append(DATA, { name: "data" }),
    hasTrailer: (bytes) => bytes.subarray(-22, -18).toString("latin1") === "PK\x05\x06",
  },
  "tar-stream": {
    create() {
      const pack = tar.pack();
      pack.entry({ name: "data" }, DATA);
      return pack;
    },
    hasTrailer: (bytes) => bytes.length > 1024 && bytes.subarray(-1024).every((byte) => byte === 0),
  },
};

for (const [name, { create, hasTrailer }] of Object.entries(ARCHIVES)) {
  for (
    const [how, close] of Object.entries({
      "alone": (archive) => closeAll([archive]),
      "before the file": (archive, file) => closeAll([archive, file]),
      "together with the file": (archive, file) => closeAll([file, archive], { order: "parallel" }),
      "after its finalize() and the file": (archive, file) => {
        archive.finalize();
        return closeAll([file, archive]);
      },
    })
  ) {
    it(`an archive of ${name} that is closed ${how} is whole`, async () => {
      using folder = tempFolder();
      const [archive, file] = [create(), createWriteStream(`${folder.path}/a`)];
      archive.pipe(file);
      await close(archive, file);
      const bytes = readFileSync(`${folder.path}/a`);
      assert(bytes.includes(DATA) && hasTrailer(bytes));
    });
  }

  it(`a file that is closed before its archive of ${name} is finalized rejects`, async () => {
    using folder = tempFolder();
    const [archive, file] = [create(), createWriteStream(`${folder.path}/a`)];
    archive.pipe(file);
    await assertRejects(() => closeAll([file, archive], { timeout: 100 }), AggregateError);
  });

  it(`an archive of ${name} gets no trailer after failed work`, async () => {
    using folder = tempFolder();
    const running = new Scope().run(async (scope) => {
      const file = scope.use(createWriteStream(`${folder.path}/a`));
      scope.use(create()).pipe(file);
      await new Promise((resolve) => file.once("drain", resolve));
      throw failure;
    });
    assertEquals(await assertRejects(() => running), failure);
    assert(!hasTrailer(readFileSync(`${folder.path}/a`)));
  });
}

for (const [files, options] of [[["a"]], [["a", "b"]], [["a"], { lazy: true }]]) {
  for (const lines of [1, 5000]) {
    const title = `${files.length} ${options ? "lazy " : ""}files`;
    it(`a winston logger gets ${lines} lines into ${title}, even after failed work`, async () => {
      using folder = tempFolder();
      const transports = files.map((filename) =>
        new winston.transports.File({ dirname: folder.path, filename, ...options })
      );
      const logger = winston.createLogger({ transports });
      const running = new Scope().run((scope) => {
        scope.use(logger);
        for (let line = 0; line < lines; line++) logger.info(`line ${line}`);
        throw failure;
      });
      assertEquals(await assertRejects(() => running), failure);
      const written = readdirSync(folder.path).map((file) => readFileSync(`${folder.path}/${file}`, "utf8"));
      assertEquals(written.map((text) => text.split("\n").length - 1), files.map(() => lines));
      assertEquals(logger.transports, []);
      await closeAll([logger]);
    });
  }
}
