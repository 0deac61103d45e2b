interface DenoFile {
  tryLockSync?(exclusive: boolean): boolean;
  statSync(): { dev: number; ino: number | null };
  close(): void;
}

/** The parts of Deno's own API that need fewer permissions than their `node:` counterparts. */
interface DenoApi {
  args: string[];
  exitCode: number;
  test?(...definition: unknown[]): void;
  permissions: { querySync(descriptor: Permission): { state: string; partial?: boolean } };
  makeTempDirSync(options: { prefix: string }): string;
  remove(path: string, options: { recursive: true }): Promise<void>;
  removeSync(path: string, options: { recursive: true }): void;
  openSync(path: string, options: { read: true; write?: boolean; create?: boolean }): DenoFile;
}

interface Permission {
  name: "read" | "write" | "net" | "env" | "sys" | "run" | "ffi";
  command?: string;
  variable?: string;
  path?: string;
}

export function deno(): DenoApi | undefined {
  return (globalThis as unknown as { Deno?: DenoApi }).Deno;
}

/** Whether all of these are granted already. Asking never prompts, and other runtimes have none to grant. */
export function isPermitted(...permissions: Permission[]): boolean {
  return permissions.every((permission) => {
    const status = deno()?.permissions.querySync(permission);
    return status === undefined || (status.state === "granted" && !status.partial);
  });
}

/** Deno keeps /proc for programs that have every permission. */
export function mayReadProc(): boolean {
  return isPermitted(...(["read", "write", "net", "env", "sys", "run", "ffi"] as const).map((name) => ({ name })));
}
