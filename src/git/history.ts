import { existsSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { Outage } from '../errors/failure.js';
import { isWithin } from '../names/path.js';
import { asEnvironment, IDENTITY, plumbing } from './plumbing.js';
import type { RepoPart, Tree } from './tree.js';

/** One repo's place in a build folder. A submodule has no branch, as in a clone. */
interface Clone {
  part: RepoPart;
  gitDir: string;
  workTree: string;
  branch?: string;
}

const SETTINGS = asEnvironment([
  ['core.hooksPath', '/dev/null'],
  // The log of a fetch would name the mirror's path.
  ['core.logAllRefUpdates', 'false'],
  ['gc.autoDetach', 'false'],
  ['maintenance.autoDetach', 'false'],
]);

function urlOf({ mirror }: RepoPart): string {
  return mirror.remote.url.replace(/^(https?:\/\/)[^/]*@/i, '$1');
}

/** A name becomes a path under `.git/modules`, so it may neither climb out nor lead into another's. */
function submodulesOf({ submodules }: RepoPart): [string, RepoPart][] {
  const isNested = (name: string): boolean =>
    [...submodules.keys()].some((other) => other !== name && isWithin(name, other));
  return [...submodules].filter(([name]) => !/(^|\/)\.{0,2}(\/|$)|\p{Cc}/u.test(name) && !isNested(name));
}

function configOf({ part, gitDir, workTree, branch }: Clone): string {
  const quoted = (text: string): string => `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
  const section = (title: string, values: Record<string, string>): string =>
    `[${title}]\n${Object.entries(values)
      .map(([key, value]) => `\t${key} = ${/^[\w./:@+*~-]+$/.test(value) ? value : quoted(value)}\n`)
      .join('')}`;
  return [
    section('core', {
      repositoryformatversion: '0',
      bare: 'false',
      ...(!branch && { worktree: relative(gitDir, workTree) }),
    }),
    section('remote "origin"', { url: urlOf(part), fetch: '+refs/heads/*:refs/remotes/origin/*' }),
    branch ? section(`branch ${quoted(branch)}`, { remote: 'origin', merge: `refs/heads/${branch}` }) : '',
    ...submodulesOf(part).map(([name, each]) =>
      section(`submodule ${quoted(name)}`, { url: urlOf(each), active: 'true' }),
    ),
  ].join('');
}

async function git({ part, gitDir }: Clone, args: string[], input?: string): Promise<string> {
  const { timeoutMs, signal } = part.mirror.options;
  return (await plumbing(gitDir, args, { input, timeoutMs, signal, env: { ...SETTINGS, ...IDENTITY } })).toString();
}

async function fill(clone: Clone): Promise<void> {
  const { part, gitDir, branch } = clone;
  const head = branch ? `refs/heads/${branch}` : 'HEAD';
  const refs = ['+refs/heads/*:refs/remotes/origin/*', '+refs/tags/*:refs/tags/*', part.commit];
  const flags = ['--quiet', '--prune', '--no-tags', '--no-write-fetch-head', '--no-recurse-submodules', '--no-auto-gc'];
  await git(clone, ['fetch', ...flags, '--', resolve(part.mirror.folder), ...refs]);
  await git(clone, ['update-ref', '--no-deref', head, part.commit]);
  await git(clone, ['gc', '--auto', '--quiet']);
  await git(clone, ['pack-refs', '--all']);
  // Dockerfiles copy these by name, so they must be files as in a clone, where the branch is never packed.
  await mkdir(join(gitDir, head, '..'), { recursive: true });
  await writeFile(join(gitDir, head), `${part.commit}\n`);
  if (branch) await writeFile(join(gitDir, 'HEAD'), `ref: ${head}\n`);
  const [time] = (await git(clone, ['log', '-1', '--format=%ct', part.commit])).split('\n');
  const entry = `${'0'.repeat(part.commit.length)} ${part.commit} davit <davit@localhost> ${time} +0000`;
  await mkdir(join(gitDir, 'logs'), { recursive: true });
  await writeFile(join(gitDir, 'logs/HEAD'), `${entry}\tclone: from ${urlOf(part)}\n`);
  await git(clone, ['read-tree', part.commit]);
}

/** Brings an earlier build's repo up to date, and says whether it now holds just what a new clone would. */
async function update(clone: Clone): Promise<boolean> {
  if ((await readFile(join(clone.gitDir, 'config'), 'utf8')) !== configOf(clone)) return false;
  const tips = await git(clone, ['rev-parse', 'HEAD', '--all']);
  await fill(clone);
  // What a force push dropped may be a secret, and must not live on in images.
  return (await git(clone, ['rev-list', '-1', '--stdin', '--not', '--all'], tips)) === '';
}

async function create(clone: Clone): Promise<void> {
  await rm(clone.gitDir, { recursive: true, force: true });
  await mkdir(clone.gitDir, { recursive: true });
  await git(clone, ['init', '--quiet', '--bare']);
  await writeFile(join(clone.gitDir, 'config'), configOf(clone));
  await fill(clone);
}

async function provide(tree: Tree, folder: string, clone: Clone): Promise<void> {
  const { part, gitDir } = clone;
  // With the forge away, the tags of the last build will do.
  await part.mirror.fetchTags().catch((error) => {
    if (!(error instanceof Outage)) throw error;
  });
  // Anything may be wrong with what a crash left behind.
  if (!(await update(clone).catch(() => false))) await create(clone);
  for (const [name, submodule] of submodulesOf(part)) {
    const inner = { part: submodule, gitDir: join(gitDir, 'modules', name), workTree: join(folder, submodule.path) };
    if (tree.resolve(submodule.path) !== submodule.path || !existsSync(inner.workTree)) continue;
    await provide(tree, folder, inner);
    await writeFile(join(inner.workTree, '.git'), `gitdir: ${relative(inner.workTree, inner.gitDir)}\n`);
  }
}

/** Gives a build folder the `.git` of a clone at the tree's commit. Call it after `checkOut` with `keepHistory`. */
export async function checkOutHistory(tree: Tree, branch: string, folder: string): Promise<void> {
  await provide(tree, folder, { part: tree.top, gitDir: join(folder, '.git'), workTree: folder, branch });
}
