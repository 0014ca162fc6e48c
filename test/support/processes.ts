import { execFile } from 'node:child_process';
import { createServer } from 'node:net';

export interface Ran {
  code: number;
  stdout: string;
  stderr: string;
}

export function attempt([program, ...args]: string[], options: { cwd?: string; env?: object; input?: string } = {}) {
  return new Promise<Ran>((resolve) => {
    const env = { ...process.env, ...options.env };
    const child = execFile(
      program,
      args,
      { cwd: options.cwd, env, timeout: 230_000, maxBuffer: 2 ** 26 },
      (error, stdout, stderr) => resolve({ code: error ? Number(error.code) || 255 : 0, stdout, stderr }),
    );
    child.stdin?.on('error', () => {}).end(options.input);
  });
}

/** Runs a program that must succeed, and returns what it printed. */
export async function must(argv: string[], options?: Parameters<typeof attempt>[1]) {
  const { code, stdout, stderr } = await attempt(argv, options);
  if (code !== 0) throw new Error(`${argv.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout.trim();
}

export const docker = (...args: string[]) => must(['docker', ...args]);

let offered = 0;

/** A port below the range that the kernel gives to clients, from a block of this test worker's own. */
export async function freePort(): Promise<number> {
  const port = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * 1000 + ((process.pid * 37 + offered++) % 1000);
  const server = createServer();
  const free = await new Promise((resolve) =>
    server.on('error', () => resolve(false)).listen(port, () => server.close(() => resolve(true))),
  );
  return free ? port : freePort();
}
