// What closing does to the streams of popular packages.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { ZipArchive } from "archiver";
import archiver5 from "archiver5";
import archiver6 from "archiver6";
import archiver7 from "archiver7";
import { randomBytes } from "node:crypto";
import { createWriteStream, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { it } from "node:test";
import tar from "tar-stream";
import tar2 from "tar-stream2";
import winston from "winston";
import DailyRotateFile from "winston-daily-rotate-file";
import ZipStream from "zip-stream";
import { closeAll, Scope } from "../../../../mod.ts";
import { tempFolder } from "../../../support/child.ts";

const DATA = randomBytes(500_000);
const failure = new Error("the work failed");

const zipOf = (create) => ({
  create,
  hasTrailer: (bytes) => bytes.subarray(-22, -18).toString("latin1") === "PK\x05\x06",
});
const tarOf = (library) => ({
  create() {
    const pack = library.pack();
    pack.entry({ name: "data" }, DATA);
    return pack;
  },
  hasTrailer: (bytes) => bytes.length > 1024 && bytes.subarray(-1024).every((byte) => byte === 0),
});

const ARCHIVES = {
  "archiver 5": zipOf(() => archiver5("zip", { store: true }).append(DATA, { name: "data" })),
  "archiver 6": zipOf(() => archiver6("zip", { store: true }).append(DATA, { name: "data" })),
  "archiver 7": zipOf(() => archiver7("zip", { store: true }).append(DATA, { name: "data" })),
  "archiver 8": zipOf(() => new ZipArchive({ store: true }).append(DATA, { name: "data" })),
  "zip-stream 7": zipOf(() => new ZipStream({ store: true }).entry(DATA, { name: "data" }, () => {})),
  "tar-stream 2": tarOf(tar2),
  "tar-stream 3": tarOf(tar),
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
      await closeAll([archive]);
      const bytes = readFileSync(`${folder.path}/a`);
      assert(bytes.includes(DATA) && hasTrailer(bytes));
    });
  }

  it(`an archive of ${name} that nothing reads, or that was destroyed, is closed at once`, async () => {
    const [unread, destroyed] = [create(), create()];
    for (const archive of [unread, destroyed]) archive.on("error", () => {});
    destroyed.destroy();
    await closeAll([unread, destroyed], { timeout: 5000 });
  });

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

const rotatingLogger = (dirname, options) =>
  winston.createLogger({ transports: [new DailyRotateFile({ dirname, filename: "log-%DATE%", ...options })] });

for (const [lines, options] of [[0], [1], [1000], [1000, { maxSize: "1k" }], [20_000, { maxSize: "100k" }]]) {
  for (const isOpen of [false, true]) {
    const title = `${lines} lines into ${options ? "several files" : "a file"}, ${
      isOpen ? "after" : "before"
    } it opens`;
    it(`winston-daily-rotate-file gets ${title}`, async () => {
      using folder = tempFolder();
      const logger = rotatingLogger(folder.path, options);
      if (isOpen) await new Promise((resolve) => logger.transports[0].logStream.once("open", resolve));
      for (let line = 0; line < lines; line++) logger.info(`line ${line}`);
      await closeAll([logger]);
      const files = readdirSync(folder.path).filter((file) => file.startsWith("log-"));
      const text = files.map((file) => readFileSync(`${folder.path}/${file}`, "utf8")).join("");
      assertEquals([text.split("\n").length - 1, files.length > 1], [lines, Boolean(options)]);
      await closeAll([logger]);
    });
  }
}

it("a logger whose rotating file cannot be written rejects", async () => {
  using folder = tempFolder();
  mkdirSync(`${folder.path}/log-x`);
  const logger = rotatingLogger(folder.path, { datePattern: "[x]" });
  logger.info("lost");
  assertEquals((await assertRejects(() => closeAll([logger]))).errors[0].code, "EISDIR");
});
