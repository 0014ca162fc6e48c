import { gitlabStatuses } from './checks.js';
import type { Dialect } from './dialect.js';
import type { Envelope } from './envelope.js';
import { gitlabPulls } from './pull-requests.js';

const STATES = { pending: 'running', success: 'success', failure: 'failed', error: 'canceled' };

/** GitLab signs nothing with its secret token: it sends it. */
export function gitlab(header: (name: string) => string | undefined): Envelope | undefined {
  const [event = '', token] = [header('x-gitlab-event'), header('x-gitlab-token')];
  if (!token) return undefined;
  return { forge: 'gitlab', event: /^(Tag )?Push Hook$/.test(event) ? 'push' : event, proof: { token } };
}

export const gitlabApi: Dialect = {
  service: 'GitLab',
  rights: 'has the scope api, and the role Maintainer (for a group: Owner, with Premium) for the webhooks and statuses',
  headers: (token) => ({ 'private-token': token }),
  repoPath: (owner, repo) => `/projects/${encodeURIComponent(`${owner}/${repo}`)}`,
  organisationPath: (owner) => `/groups/${encodeURIComponent(owner)}`,
  hasUserHooks: false,
  pageSize: 'per_page=100',
  // Without a branch, GitLab picks the first that holds the commit.
  status: ({ state, context, ...rest }, branch) => ({ ...rest, state: STATES[state], name: context, ref: branch }),
  // The deletion of a branch comes as a push.
  hook: (url, token) => ({ url, token, push_events: true, tag_push_events: true }),
  editMethod: 'PUT',
  pulls: gitlabPulls,
  checks: [gitlabStatuses],
};
