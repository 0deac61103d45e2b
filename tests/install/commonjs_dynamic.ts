// The program of commonjs.ts, for a compiler or a Node that cannot require an ES module.
async function work(): Promise<void> {
  const { finalizerFn, IDPool } = await import("@leasehold/leasehold");
  using _farewell = finalizerFn(() => console.log("done"));
  using id = new IDPool().lease();
  console.log(id.value);
}

work();
