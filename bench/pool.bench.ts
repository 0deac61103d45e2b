import genericPool from "generic-pool";
import { Pool as LightningPool } from "lightning-pool";
import { Pool as SequelizePool } from "sequelize-pool";
import { Pool as TarnPool } from "tarn";
import { KeyedPool, Pool } from "../mod.ts";
import { contest, floor, heapUsed, isLeftOut, scaling, timed } from "./measure.ts";

const max = 10;
const create = () => Promise.resolve({});
const destroy = () => Promise.resolve();

const plain = new Pool({ create, max });
const generic = genericPool.createPool({ create, destroy }, { max });
const lightning = new LightningPool({ create, destroy }, { max, maxQueue: 10_000 });
const sequelize = new SequelizePool({ create, destroy, validate: () => true, max, min: 0 });
const tarn = new TarnPool({ create, destroy, max, min: 0 });

const fastestOfFour = {
  against: "the fastest of four pools",
  peers: ["generic-pool" as const, "lightning-pool" as const, "sequelize-pool" as const, "tarn" as const],
};

await contest(
  "`Pool` acquire and release",
  {
    async "leasehold"(count) {
      while (count--) {
        const lease = await plain.acquire();
        await undefined;
        lease.release();
      }
    },
    async "with `using`"(count) {
      while (count--) {
        using _lease = await plain.acquire();
        await undefined;
      }
    },
    async "generic-pool"(count) {
      while (count--) {
        const resource = await generic.acquire();
        await undefined;
        generic.release(resource);
      }
    },
    async "lightning-pool"(count) {
      while (count--) {
        const resource = await lightning.acquire();
        await undefined;
        lightning.release(resource);
      }
    },
    async "sequelize-pool"(count) {
      while (count--) {
        const resource = await sequelize.acquire();
        await undefined;
        sequelize.release(resource);
      }
    },
    async "tarn"(count) {
      while (count--) {
        const resource = await tarn.acquire().promise;
        await undefined;
        tarn.release(resource);
      }
    },
  },
  { ...fastestOfFour, floors: [2, 1.5] },
  { ...fastestOfFour, ours: "with `using`", floors: [1, 1] },
);
await Promise.all([plain.close(), lightning.close(0), tarn.destroy()]);
await Promise.all([generic.drain().then(() => generic.clear()), sequelize.destroyAllNow()]);

{
  const [validate, idle, wait] = [() => true, 60_000, 30_000];
  const millis = { max, idleTimeoutMillis: idle, acquireTimeoutMillis: wait };
  await using ours = new Pool({ create, max, validate, idleTimeout: idle, acquireTimeout: wait });
  const generic = genericPool.createPool({ create, destroy, validate: validate as () => never }, {
    ...millis,
    testOnBorrow: true,
    evictionRunIntervalMillis: idle,
  });
  const lightning = new LightningPool({ create, destroy, validate() {} }, {
    ...millis,
    validation: true,
    maxQueue: 10_000,
  });
  const sequelize = new SequelizePool({ create, destroy, validate, ...millis, min: 0 });
  await contest("`Pool` with `validate`, `idleTimeout` and `acquireTimeout`", {
    async "leasehold"(count) {
      while (count--) {
        const lease = await ours.acquire();
        await undefined;
        lease.release();
      }
    },
    async "generic-pool"(count) {
      while (count--) {
        const resource = await generic.acquire();
        await undefined;
        generic.release(resource);
      }
    },
    async "lightning-pool"(count) {
      while (count--) {
        const resource = await lightning.acquire();
        await undefined;
        lightning.release(resource);
      }
    },
    async "sequelize-pool"(count) {
      while (count--) {
        const resource = await sequelize.acquire();
        await undefined;
        sequelize.release(resource);
      }
    },
  }, {
    against: "the fastest of three",
    peers: ["generic-pool", "lightning-pool", "sequelize-pool"],
    floors: [1.5, 1.2],
    // Each call of `validate` has a signal of its own, which costs most on Bun.
    floorsOnBun: [1, 1.2],
  });
  await Promise.all([generic.drain().then(() => generic.clear()), lightning.close(0), sequelize.destroyAllNow()]);
}

if (!isLeftOut("heap per waiter")) {
  await using pool = new Pool({ create, max: 1 });
  const held = await pool.acquire();
  const before = await heapUsed();
  const waiters = Array.from({ length: 1_000_000 }, () => pool.acquire());
  floor("heap per waiter, of 1,000,000", (await heapUsed() - before) / waiters.length, "≤", 500, " B");
  held.release();
  for (const waiter of waiters.splice(0)) (await waiter).release();
}

await scaling("queue and serve a waiter", [100_000, 1_000_000], async (size) => {
  await using pool = new Pool({ create, max: 1 });
  const serve = () => Promise.all(Array.from({ length: size }, () => pool.acquire().then((lease) => lease.release())));
  return await timed(serve) * 1e6 / size;
});

if (!isLeftOut("heap left per key")) {
  await using pool = new KeyedPool<number, object>({ create, idleTimeout: 50 });
  const useOnce = async (from: number) => {
    for (let key = from; key < from + 100_000; key++) (await pool.acquire(key)).release();
    while (pool.keys().length > 0) await new Promise((resolve) => setTimeout(resolve, 50));
  };
  const before = await heapUsed();
  await useOnce(0);
  floor(
    "heap left per key, after 100,000 expired",
    Math.max(0, await heapUsed() - before) / 100_000,
    "≤",
    10,
    " B",
  );
}
