// A user's program in a project without "type": "module".
import { IDPool } from "@leasehold/leasehold";
import { finalizerFn } from "@leasehold/leasehold/cleanup";

function work(): void {
  using _farewell = finalizerFn(() => console.log("done"));
  using id = new IDPool().lease();
  console.log(id.value);
}

work();
