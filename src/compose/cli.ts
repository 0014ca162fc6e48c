import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { DavitError, Hiccup, Outage } from '../errors/failure.js';
import { mapStrings } from '../formats/data.js';
import { unless } from '../server/answers.js';
import { dockerConfigFolder } from '../server/link.js';
import { NotInstalled, type RunOptions, type RunResult, run } from '../server/run.js';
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
    if (!(error instanceof NotInstalled)) throw error;
  });
  if (result && !/is not a docker command|unknown (shorthand )?flag|unknown command/.test(result.stderr)) return result;
  throw new NoCompose(
    'Docker Compose v2 is not installed where davit runs. Install the docker-compose-plugin package.',
  );
}

const FOR_DOCKER = /^(PATH|XDG_\w+|DBUS_SESSION_BUS_ADDRESS|SSH_AUTH_SOCK|SSL_CERT_\w+|BUILDX_CONFIG|TMPDIR)$/;
/** What credential helpers read: those for pass and gpg, ECR, Google and Azure, and the proxies that they go through. */
const FOR_HELPERS = [
  /^(PASSWORD_STORE_\w+|GOPASS_\w+|GNUPGHOME|GPG_\w+)$/,
  /^(AWS|ECR|CLOUDSDK|GOOGLE|GCE|DOCKER_CREDENTIAL|AZURE)_\w+$/,
  /^((HTTPS?|ALL|NO)_PROXY|(https?|all|no)_proxy|REQUESTS_CA_BUNDLE)$/,
];

/** What Docker's tools need to reach the server and, with `logins`, the user's registry credentials. Nothing else. */
export function engineEnvironment(server: Server, logins = true): NodeJS.ProcessEnv {
  const families = [FOR_DOCKER, ...(logins ? FOR_HELPERS : [])];
  const passed = Object.entries(process.env).filter(([name]) => families.some((family) => family.test(name)));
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

/** A build's progress, the lines of its Dockerfile and the command that failed, any of which may say anything. */
const FROM_THE_COMMIT = /^(#\d+ |\d+\.\d+ | > \[| *\d+ \| )|did not complete successfully|returned a non-zero code/;
const ENGINE_AWAY =
  /no space left on device|Cannot connect to the Docker daemon|failed to connect to the docker API|error during connect/i;
/** Each image store and BuildKit words a status in its own way, or passes on only the registry's message. */
const REGISTRY_BUSY =
  /\bstatus\b.* (429|50[234])\b|too ?many ?requests|pull rate limit|service unavailable|TLS handshake timeout|i\/o timeout|Client\.Timeout|server misbehaving/i;

export function failure(what: string, { stderr }: RunResult, lines: string[] = stderr.split('\n')): DavitError {
  const said = lines
    .filter((line) => line.trim())
    .slice(-20)
    .map((line) => `  ${line}`)
    .join('\n');
  const verdict = stderr
    .split('\n')
    .filter((line) => !FROM_THE_COMMIT.test(line))
    .join('\n');
  const [transient, registry] = [ENGINE_AWAY.test(verdict), REGISTRY_BUSY.test(verdict)];
  return new (transient ? Outage : registry ? Hiccup : DavitError)(`${what}:\n${said}`);
}

/** Has Compose act on a model. It goes in on stdin, so its secrets touch no disk. */
export function compose(
  server: Server,
  model: Model,
  args: string[],
  what: string,
  options: RunOptions = {},
): Promise<void> {
  return startCompose(server, model.name, args, options)(model, what);
}

/** Gives a Compose that has started its model. `what` begins the error, if it fails. */
export type StartedCompose = (model: Model, what: string) => Promise<void>;

/** The first half of `compose`. The process waits for its model, and exits if davit does. */
export function startCompose(server: Server, project: string, args: string[], options: RunOptions): StartedCompose {
  const lines: string[] = [];
  const onLine = (line: string): void => {
    if (lines.push(line) > 40) lines.shift();
    options.onLine?.(line);
  };
  const output = ['--ansi', 'never', '--progress', 'plain'];
  const files = ['--env-file', '/dev/null', '--project-name', project, '--file', '-'];
  // Compose fills a variable with no value from its own environment, so a call that makes containers gets no logins.
  const env = { ...engineEnvironment(server, args.includes('build') || args.includes('pull')), ...options.env };
  const input = new PassThrough();
  const running = runCompose([...output, ...files, ...args], {
    timeoutMs: 300_000,
    ...options,
    cwd: '/',
    env,
    input,
    onLine,
  });
  // It may never be given a model.
  running.catch(() => {});
  return async (model, what) => {
    input.end(serialize(model));
    const result = await running;
    if (result.code !== 0) throw failure(what, result, lines);
  };
}

/** For an image that davit itself needs. Returns why the server still lacks it, if it does. */
export async function pullIfMissing(server: Server, image: string): Promise<string | undefined> {
  if (await unless(server.docker.getImage(image).inspect())) return undefined;
  const env = engineEnvironment(server);
  const { code, stderr } = await run(['docker', 'pull', '--quiet', '--', image], { env, timeoutMs: 600_000 });
  return code === 0 ? undefined : stderr || `docker pull failed with code ${code}`;
}
