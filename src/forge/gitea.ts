import { combinedStatus } from './checks.js';
import { type Dialect, likeGitHub } from './dialect.js';
import type { Envelope } from './envelope.js';

/** Gitea, and Forgejo, which sends the same under both names. */
export function gitea(header: (name: string) => string | undefined): Envelope | undefined {
  const forge = ['forgejo', 'gitea'].find((name) => header(`x-${name}-event`) ?? header(`x-${name}-signature`));
  if (!forge) return undefined;
  const either = (field: string): string | undefined => header(`x-forgejo-${field}`) ?? header(`x-gitea-${field}`);
  const signature = either('signature') ?? header('x-hub-signature-256')?.replace(/^sha256=/, '');
  return {
    forge,
    event: either('event') ?? header('x-github-event') ?? '',
    proof: { signature: signature ?? '', signsPayload: true },
  };
}

/** Gitea ignores a new secret when a webhook is edited, so it has no `editMethod`. */
export const giteaApi: Dialect = {
  ...likeGitHub,
  service: 'Gitea or Forgejo',
  headers: (token) => ({ authorization: `token ${token}` }),
  hasUserHooks: true,
  pageSize: 'limit=50',
  checks: [combinedStatus],
  hook: (url, secret) => ({ ...likeGitHub.hook(url, secret), type: 'gitea' }),
};
