import type { Source } from '../config/load.js';
import { requireForgeApi } from '../forge/source-api.js';
import { areAlike, commitEdits, holdsOnlyOwnCommits } from '../git/commit.js';
import type { Mirror } from '../git/mirror.js';
import { push } from '../git/push.js';
import type { Store } from '../store/store.js';
import type { Target } from '../store/targets.js';
import type { Rewrite } from './edit.js';
import { proposalOf } from './memory.js';
import { commitMessage } from './words.js';

const FOOTNOTE = 'davit keeps this current until someone else commits to it. Close it to decline these versions.';

export interface Proposing {
  store: Store;
  source: Source;
  target: Target;
  mirror: Mirror;
  /** Of every branch, as just fetched. */
  heads: Record<string, string>;
}

/** Makes the app's one pull request match these edits, and says what came of it. With no answer, a push came between. */
export async function propose(
  { store, source, target, mirror, heads }: Proposing,
  { edits, made }: Pick<Rewrite, 'edits' | 'made'>,
): Promise<string | undefined> {
  const api = requireForgeApi(source, target.repo, {
    setting: 'mode: pull_request',
    rights: 'may write the pull requests',
    signal: mirror.options.signal,
  });
  const branch = `davit/update/${target.app}/${target.branch}`;
  const [tip, proposal] = [heads[branch], proposalOf(store, target)];
  const open = await api.findPullRequest(branch);
  const images = made.map(({ next_image }) => next_image);
  if (!open && made.length === 0) {
    proposal.set(undefined);
    return 'There is nothing to propose.';
  }
  if (tip && !(await holdsOnlyOwnCommits(mirror, target.head, tip)))
    return `${branch} has someone else's commits, so davit leaves it alone. Merge or delete that branch.`;
  if (open && made.length === 0) {
    await api.closePullRequest(open);
    proposal.set(undefined);
    return `Closed ${open.url}, as nothing is left to update.`;
  }
  if (!open && proposal.get()?.images.join() === images.join()) {
    proposal.set({ images });
    return `Its pull request was closed, so these versions are declined. \`davit update ${target.app} --retry\` proposes them again.`;
  }
  const message = commitMessage(target.app, made);
  const commit = await commitEdits(mirror, target.head, edits, message);
  const isCurrent = !!tip && (await areAlike(mirror, tip, commit));
  if (!isCurrent && (await push(mirror, { commit, branch, from: tip, replaces: !!tip })) === 'overtaken')
    return undefined;
  const [title = '', list] = message.split('\n\n');
  const text = { title, body: `${list}\n\n${FOOTNOTE}` };
  if (open && (open.title !== text.title || open.body !== text.body)) await api.editPullRequest(open, text);
  const { url } = open ?? (await api.openPullRequest(branch, target.branch, text));
  proposal.set({ images, url });
  return open ? `${url} is ${isCurrent ? 'still' : 'now'} current.` : `Opened ${url}`;
}
