import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { type RunOptions, type RunResult, run } from './run.js';

/** The only thing that differs between a local server and a remote one. */
export interface Link {
  /** Resolves to a unix socket on this machine that leads to the server's engine. */
  open(): Promise<string>;
  exec(argv: string[], options?: RunOptions): Promise<RunResult>;
  close(): void;
}

export function dockerConfigFolder(): string {
  return process.env.DOCKER_CONFIG ?? join(homedir(), '.docker');
}

function usesContext(): boolean {
  const file = join(dockerConfigFolder(), 'config.json');
  return !!process.env.DOCKER_CONTEXT || (existsSync(file) && readFileSync(file, 'utf8').includes('"currentContext"'));
}

/** The engine that the user's own `docker` command talks to. */
async function localEndpoint(): Promise<string> {
  if (process.env.DOCKER_HOST) return process.env.DOCKER_HOST;
  if (!usesContext()) return 'unix:///var/run/docker.sock';
  const { stdout } = await run(['docker', 'context', 'inspect', '--format', '{{.Endpoints.docker.Host}}']);
  return stdout.toString().trim();
}

export function localLink(docker: string): Link {
  let endpoint = docker;
  return {
    async open(): Promise<string> {
      if (endpoint === 'local') endpoint = await localEndpoint();
      if (endpoint.startsWith('unix://')) return endpoint.slice('unix://'.length);
      throw new DavitError(
        `Docker here points at "${endpoint}". For another machine, set docker: ssh://user@host in the profile.`,
      );
    },
    exec: run,
    close(): void {},
  };
}
