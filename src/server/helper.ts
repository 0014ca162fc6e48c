import { randomBytes } from 'node:crypto';
import { LABEL, removeContainer } from './containers.js';
import { type RunResult, run } from './run.js';
import type { Server } from './server.js';

export interface HelperRun {
  image: string;
  /** For `docker run`. */
  options: string[];
  /** It travels on stdin, so it shows in no process list and no `docker inspect`. */
  script: string;
  /** With one, a helper that davit lost touch with can be ended. */
  name?: string;
  timeoutMs: number;
  signal?: AbortSignal;
}

export function bindOption(source: string, target: string, writable: boolean): string {
  const field = (key: string, value: string): string => `"${key}=${value.replaceAll('"', '""')}"`;
  return `--mount=type=bind,${field('src', source)},${field('dst', target)},readonly=${!writable}`;
}

/** Runs a shell script as root, in a container that lasts no longer than the call. */
export async function runHelper(server: Server, helper: HelperRun): Promise<RunResult> {
  const { image, options, script, name = `davit-helper-${randomBytes(6).toString('hex')}`, timeoutMs, signal } = helper;
  const argv = [
    ...['docker', 'run', '--rm', '--interactive', `--name=${name}`, `--label=${LABEL.root}=${server.profile.root}`],
    // What it prints may be a secret, so the engine keeps no log.
    ...['--log-driver=none', '--no-healthcheck', '--workdir=/', '--user=0:0', '--security-opt=no-new-privileges'],
    ...[...options, '--entrypoint=sh', '--', image, '-es'],
  ];
  const end = (): Promise<void> => removeContainer(server, name).catch(() => {});
  const result = await run(argv, {
    // As in `Server.call`, the braces keep a cut link from running anything by half.
    input: `{\n${script}\nexit\n} </dev/null\n`,
    env: { ...process.env, DOCKER_HOST: server.dockerHost, DOCKER_CONTEXT: undefined, DOCKER_TLS_VERIFY: undefined },
    timeoutMs,
    signal,
  }).catch(async (error) => {
    await end();
    throw error;
  });
  if (result.code !== 0) await end();
  return result;
}

/** For a helper that works on the server's files, whoever owns them. */
export const ON_FILES = ['--userns=host', '--security-opt=label=disable'];
