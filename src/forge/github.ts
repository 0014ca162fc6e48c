import { checkRuns, combinedStatus } from './checks.js';
import { type Dialect, likeGitHub } from './dialect.js';
import type { Envelope } from './envelope.js';

export function github(header: (name: string) => string | undefined): Envelope | undefined {
  const signature = /^sha256=(.*)$/.exec(header('x-hub-signature-256') ?? '')?.[1];
  return signature
    ? { forge: 'github', event: header('x-github-event') ?? '', proof: { signature, signsPayload: false } }
    : undefined;
}

export const githubApi: Dialect = {
  ...likeGitHub,
  service: 'GitHub',
  headers: (token) => ({ authorization: `Bearer ${token}`, accept: 'application/vnd.github+json' }),
  hasUserHooks: false,
  pageSize: 'per_page=100',
  hook: (url, secret, isNew) => ({ ...likeGitHub.hook(url, secret), ...(isNew && { name: 'web' }) }),
  editMethod: 'PATCH',
  checks: [combinedStatus, checkRuns],
};
