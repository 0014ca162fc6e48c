import type { CheckList } from './checks.js';
import { githubPulls, type PullDialect } from './pull-requests.js';

export interface CommitStatus {
  state: 'pending' | 'success' | 'failure' | 'error';
  context: string;
  description: string;
  target_url?: string;
}

/** Where one forge's API differs from the others'. */
export interface Dialect {
  service: string;
  /** What a token needs, to follow "Check that the token". */
  rights: string;
  headers(token: string): Record<string, string>;
  repoPath(owner: string, repo: string): string;
  organisationPath(owner: string): string;
  hasUserHooks: boolean;
  pageSize: string;
  status(status: CommitStatus, branch?: string): object;
  hook(url: string, secret: string, isNew: boolean): object;
  /** How a webhook is edited. With none, it is replaced. */
  editMethod?: 'PATCH' | 'PUT';
  pulls: PullDialect;
  checks: CheckList[];
}

/** What Gitea and Forgejo took over from GitHub. */
export const likeGitHub = {
  repoPath: (owner, repo) => `/repos/${encodeURIComponent(owner)}/${encodeURIComponent(repo)}`,
  organisationPath: (owner) => `/orgs/${encodeURIComponent(owner)}`,
  status: (status) => status,
  hook: (url, secret) => ({ active: true, events: ['push', 'delete'], config: { url, secret, content_type: 'json' } }),
  rights: 'may write the webhooks and commit statuses',
  pulls: githubPulls,
} satisfies Partial<Dialect>;
