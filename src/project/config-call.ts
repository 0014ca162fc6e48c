import { mkdir, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, posix } from 'node:path';
import { parseDocument, visit } from 'yaml';
import { runCompose } from '../compose/cli.js';
import { type Model, mapPaths } from '../compose/model.js';
import { DavitError } from '../errors/failure.js';
import { mapStrings } from '../formats/data.js';
import { digest } from '../names/digest.js';
import { isWithin } from '../names/path.js';
import type { ProjectRequest } from './request.js';

export interface ConfigCall {
  texts: Map<string, string>;
  roots: string[];
  interpolation: string;
  project?: string;
  flags?: string[];
  /** Tells apart the calls that one app makes, each of which has its answer kept. */
  about?: string;
  /** Compose fetches a part of the app itself, so the same files may give another answer. */
  readsRemote?: boolean;
}

export interface ConfigAnswer {
  model?: Model;
  /** Compose's warnings, and its error if there is no model. */
  said: string;
}

// Room above the repo's top, so that paths which climb out of it still tell how far.
const HEADROOM = '_/_/_/_/_/_/_/_';
const answers = new Map<string, { key: string; answer: ConfigAnswer }>();

/** Compose's YAML library differs from davit's in two ways that would change a secret. */
function parseOutput(output: string): Model {
  // It takes these two for line breaks, and indents after them.
  const document = parseDocument(output.replace(/([\u2028\u2029]) +/g, '$1'), { uniqueKeys: false });
  visit(document, {
    Scalar: (_role, node) => {
      // It leaves text such as 0x… or 12e345 unquoted where the number would be too large for it.
      const isText = /^0[xo]/.test(node.source ?? '') || !(Math.abs(Number(node.value)) < 2 ** 64);
      if (typeof node.value === 'number' && isText) node.value = node.source;
    },
  });
  if (document.errors[0])
    throw new DavitError(`Compose printed YAML that davit cannot read (${document.errors[0].code}).`);
  return document.toJS({ maxAliasCount: -1 });
}

function toModel(output: string, scratch: string, top: string, request: ProjectRequest): Model {
  const appFolder = join(top, request.folder);
  const parsed: Model = mapStrings(parseOutput(output), (text) => text.split('$$').join('$'));
  const fromTop = (path: string): string => (isWithin(path, scratch) ? posix.relative(top, path) || '.' : path);
  const model = mapPaths(mapPaths({ ...parsed, services: parsed.services ?? {} }, 'mount', fromTop), 'build', fromTop);
  // A variable with no value would be filled from the agent's environment by the next Compose call.
  for (const values of Object.values(model.services).flatMap((service) => [
    service.environment ?? {},
    service.build?.args ?? {},
  ])) {
    for (const [name, value] of Object.entries(values)) if (value === null) delete values[name];
  }
  const onServer = (path: string): string => posix.join(request.server?.folder ?? '/', posix.relative(appFolder, path));
  return mapStrings(model, (text) =>
    isWithin(text, scratch) ? onServer(text) : text.replaceAll(appFolder, onServer(appFolder)),
  );
}

async function ask(call: ConfigCall, request: ProjectRequest, args: string[]): Promise<ConfigAnswer> {
  const scratch = await realpath(await mkdtemp(join(tmpdir(), 'davit-')));
  const top = join(scratch, HEADROOM);
  const cwd = join(top, request.folder);
  try {
    await mkdir(cwd, { recursive: true });
    await writeFile(join(scratch, 'variables'), call.interpolation, { mode: 0o600 });
    for (const [path, text] of call.texts) {
      if (path.startsWith('/') || !isWithin(join(top, path), scratch)) continue;
      await mkdir(dirname(join(top, path)), { recursive: true });
      await writeFile(join(top, path), text, { mode: 0o600 });
    }
    const files = call.roots.flatMap((root) => ['--file', join(top, root)]);
    const env = { HOME: request.server?.home ?? '/home', PWD: cwd };
    const { code, stdout, stderr } = await runCompose(['--env-file', join(scratch, 'variables'), ...files, ...args], {
      cwd,
      env,
      timeoutMs: 30_000,
    });
    const said = stderr.replaceAll(`${top}/`, '').replaceAll(join(scratch, 'variables'), '.env');
    return { said, model: code === 0 ? toModel(stdout.toString(), scratch, top, request) : undefined };
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** `docker compose config`, in a private folder and an empty environment. Most pushes change none of its inputs. */
export async function composeConfig(call: ConfigCall, request: ProjectRequest): Promise<ConfigAnswer> {
  const args = [
    ...(call.project ? ['--project-name', call.project] : []),
    ...(request.composeProfiles ?? []).map((profile) => `--profile=${profile}`),
    ...['config', ...(call.flags ?? [])],
  ];
  const slot = JSON.stringify([request.app, request.folder, request.server, call.about]);
  const key = digest([[...call.texts], call.roots, call.interpolation, args], 64);
  const cached = answers.get(slot);
  const answer = cached?.key === key ? cached.answer : await ask(call, request, args);
  if (answer.model && !call.readsRemote) answers.set(slot, { key, answer });
  return structuredClone(answer);
}
