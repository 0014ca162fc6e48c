import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { run } from '../server/run.js';
import type { Mirror } from './mirror.js';
import { credentials, environmentFor, listBranches, type Remote } from './remote.js';

const NO_RIGHT =
  /error: 40[13]|Username|Authentication failed|denied|read.only|not allowed to (push|upload)|Unauthorized/i;

export interface Push {
  commit: string;
  branch: string;
  /** Where the branch was last seen; nowhere, for a new one. */
  from?: string;
  /** Put the commit in the place of `from`, and not after it. It never replaces any other. */
  replaces?: boolean;
}

function failureOf({ url, token }: Remote, branch: string, said: string): DavitError {
  const quoted = [...said.matchAll(/^(?:remote|fatal|error|ERROR): (?!failed to push)(.*\S)/gm)].map(
    ([, line]) => line,
  );
  const cause = mask(quoted.join(' ') || said).slice(0, 300);
  if (/\[remote rejected\]/.test(said) && !/unpacker error/.test(said)) {
    return new DavitError(
      `${url} refuses davit's push to ${branch}: ${cause}\nLet davit push there, or use updates: { mode: pull_request }.`,
    );
  }
  if (!NO_RIGHT.test(said) && !/unpacker error/.test(said))
    return new Outage(`Cannot push to ${url}: ${cause}\nCheck that the forge is up.`);
  const fix = /^https?:/.test(url)
    ? `${token ? 'Its token is read-only. ' : ''}Give the source a token that may write to the repo`
    : 'Give davit’s key or user write access to the repo';
  return new DavitError(`davit may read ${url}, but not push to it. ${fix}, or remove updates from the source.`);
}

/** Says `overtaken` where someone else has moved the branch since. Nothing of theirs is ever replaced. */
export async function push(mirror: Mirror, { commit, branch, from, replaces }: Push): Promise<'pushed' | 'overtaken'> {
  const { remote, folder } = mirror;
  const { timeoutMs, signal } = mirror.options;
  const ref = `refs/heads/${branch}`;
  const flags = ['--porcelain', '--no-verify', '--no-follow-tags', '--recurse-submodules=no'];
  if (replaces) flags.push(`--force-with-lease=${ref}:${from ?? ''}`);
  const { code, stdout, stderr } = await run(
    ['git', '--git-dir', folder, 'push', ...flags, '--', remote.url, `${commit}:${ref}`],
    { env: { ...environmentFor(remote, timeoutMs), ...credentials(remote) }, timeoutMs, signal },
  ).catch((error) => Promise.reject(signal?.aborted ? error : failureOf(remote, branch, messageOf(error))));
  if (code === 0) return 'pushed';
  // Forges word a lost race in many ways, and an answer can be lost. Where the branch is now settles both.
  const now = (await listBranches(remote, timeoutMs, signal)).heads[branch];
  if (now === commit) return 'pushed';
  if (now !== from) return 'overtaken';
  throw failureOf(remote, branch, `${stdout}\n${stderr}`);
}
