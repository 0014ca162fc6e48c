import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { DavitError, Hiccup, messageOf, Outage } from '../errors/failure.js';
import { mapStrings } from '../formats/data.js';
import { dockerConfigFolder } from '../server/link.js';
import { type RunOptions, type RunResult, run } from '../server/run.js';
import type { Server } from '../server/server.js';
import type { Model } from './model.js';

const SYSTEM_PLUGIN_FOLDERS = ['/usr/local/lib', '/usr/local/libexec', '/usr/lib', '/usr/libexec'].map(
  (prefix) => `${prefix}/docker`,
);

export class NoCompose extends Outage {}

/** Runs Compose's own binary where Docker would find it: going through `docker` doubles the time of a call. */
export async function runCompose(args: string[], options: RunOptions): Promise<RunResult> {
  const plugin = [dockerConfigFolder(), ...SYSTEM_PLUGIN_FOLDERS]
    .map((folder) => join(folder, 'cli-plugins/docker-compose'))
    .find(existsSync);
  if (plugin) return run([plugin, ...args], options);
  const env = { ...options.env, PATH: process.env.PATH, DOCKER_CONFIG: dockerConfigFolder() };
  const result = await run(['docker', 'compose', ...args], { ...options, env }).catch((error) => {
    if (!/^docker is not installed/.test(messageOf(error))) throw error;
  });
  if (result && !/is not a docker command|unknown (shorthand )?flag|unknown command/.test(result.stderr)) return result;
  throw new NoCompose(
    'Docker Compose v2 is not installed where davit runs. Install the docker-compose-plugin package.',
  );
}

/** What Docker's tools need to reach the server and the user's registry credentials, and nothing else. */
export function engineEnvironment(server: Server): NodeJS.ProcessEnv {
  const passed = Object.entries(process.env).filter(([name]) =>
    /^(PATH|XDG_\w+|DBUS_SESSION_BUS_ADDRESS|SSH_AUTH_SOCK|SSL_CERT_\w+|BUILDX_CONFIG|TMPDIR)$/.test(name),
  );
  return {
    ...Object.fromEntries(passed),
    HOME: homedir(),
    DOCKER_CONFIG: dockerConfigFolder(),
    DOCKER_HOST: server.dockerHost,
    COMPOSE_IGNORE_ORPHANS: 'true',
    // Attestations carry a timestamp, which would give an unchanged build a new image ID.
    BUILDX_NO_DEFAULT_ATTESTATIONS: '1',
  };
}

/** The model as a Compose file, safe from a second round of interpolation. */
export function serialize(model: object): string {
  return JSON.stringify(mapStrings(model, (text) => text.split('$').join('$$')));
}

export function failure(what: string, { stderr }: RunResult, lines: string[] = stderr.split('\n')): DavitError {
  const said = lines
    .filter((line) => line.trim())
    .slice(-20)
    .map((line) => `  ${line}`)
    .join('\n');
  const transient = /no space left on device|Cannot connect to the Docker daemon|error during connect/i.test(stderr);
  const registry =
    /toomanyrequests|429 Too Many|TLS handshake timeout|i\/o timeout|Client\.Timeout|status: 50[234]|server misbehaving/i.test(
      said,
    );
  return new (transient ? Outage : registry ? Hiccup : DavitError)(`${what}:\n${said}`);
}

/** Has Compose act on a model. It goes in on stdin, so its secrets touch no disk. */
export async function compose(
  server: Server,
  model: Model,
  args: string[],
  what: string,
  options: RunOptions = {},
): Promise<void> {
  const lines: string[] = [];
  const onLine = (line: string): void => {
    if (lines.push(line) > 40) lines.shift();
    options.onLine?.(line);
  };
  const common = [
    '--ansi',
    'never',
    '--progress',
    'plain',
    '--env-file',
    '/dev/null',
    '--project-name',
    model.name,
    '--file',
    '-',
  ];
  const env = { ...engineEnvironment(server), ...options.env };
  const result = await runCompose([...common, ...args], {
    timeoutMs: 300_000,
    ...options,
    cwd: '/',
    env,
    input: serialize(model),
    onLine,
  });
  if (result.code !== 0) throw failure(what, result, lines);
}
