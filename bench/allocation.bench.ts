import { BufferPool, ObjectPool } from "../mod.ts";
import { interleave, row, timed, whole } from "./measure.ts";

// Results escape into this, or the compiler would leave out the allocation.
const sink: unknown[] = Array(16).fill(undefined);

async function compare(
  table: string,
  label: string,
  count: number,
  cases: Record<string, () => unknown>,
): Promise<void> {
  const timers = Object.entries(cases).map(([name, step]) => [name, () =>
    timed(() => {
      for (let i = 0; i < count; i++) sink[i & 15] = step();
    })]
  );
  const ms = await interleave<string>(Object.fromEntries(timers));
  row(`${label}, ${table}`, Object.values(ms).map((each) => whole(each * 1e6 / count)).join(" / "));
}

// One write per page, since the system hands out untouched memory for nothing.
function use(bytes: Uint8Array): Uint8Array {
  for (let i = 0; i < bytes.length; i += 4096) bytes[i] = 1;
  return bytes;
}

const [zeroed, raw] = [new BufferPool(), new BufferPool({ zero: false })];
for (const size of [64, 1024, 16_384, 262_144, 4_194_304]) {
  const through = (pool: BufferPool) => () => pool.put(use(pool.get(size)));
  await compare(
    "ns: allocate / `BufferPool` / with `zero: false`",
    `${whole(size)} B`,
    Math.min(100_000, 2 ** 29 / size),
    {
      plain: () => use(new Uint8Array(size)),
      zeroed: through(zeroed),
      raw: through(raw),
    },
  );
}

for (const size of [1, 10, 100, 1000]) {
  const create = () => {
    const points = [];
    for (let i = 0; i < size; i++) points.push({ x: 0, y: 0 });
    return points;
  };
  const reset = (points: ReturnType<typeof create>) => {
    for (const point of points) point.x = point.y = 0;
  };
  using pool = new ObjectPool({ create, reset });
  await compare("ns: allocate / `ObjectPool`", `${whole(size)} points`, Math.min(200_000, 5e6 / size), {
    plain: create,
    pooled: () => pool.put(pool.get()),
  });
}
