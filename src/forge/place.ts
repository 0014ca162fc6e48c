import type { Source } from '../config/load.js';

/** Where a repo, or an owner with no `repo`, is on its forge. */
export interface ForgePlace {
  kind: 'gitea' | 'github' | 'gitlab';
  apiUrl: string;
  /** On GitLab with its subgroups, as `group/subgroup`. */
  owner: string;
  repo?: string;
}

type ForgeSettings = Pick<Source, 'forge' | 'api_url'>;

/** A git URL's web origin, none for a local path, and its path. */
function takeApart(url: string): { origin?: string; path: string } {
  if (/^\w+:\/\//.test(url) && URL.canParse(url)) {
    const { protocol, origin, hostname, pathname } = new URL(url);
    // An SSH port says nothing about the web's.
    return {
      origin: /^https?:$/.test(protocol) ? origin : hostname ? `https://${hostname}` : undefined,
      path: pathname,
    };
  }
  const [, host, path = url] = /^(?:[^@/]+@)?([^/:]+):(.*)$/.exec(url) ?? [];
  return { origin: host && `https://${host}`, path };
}

export function forgeOrigin(url: string): string | undefined {
  return takeApart(url).origin;
}

/** Groups nest, so only `api_url` can tell a GitLab under a path from one more group. */
function groupPath(url: string, segments: string[], apiUrl: string): string {
  if (!forgeOrigin(url)) return segments.at(-1) ?? '';
  const base = /^https?:/.test(url) ? new URL(apiUrl).pathname.replace(/api\/v4$/, '') : '/';
  const path = `/${segments.join('/')}`;
  return path.slice(path.startsWith(base) ? base.length : 1);
}

export function locateOnForge(url: string, { forge, api_url }: ForgeSettings, isOwner = false): ForgePlace | undefined {
  const { origin, path } = takeApart(url);
  const segments = path
    .replace(/(\/?\.git)?\/*$/i, '')
    .split('/')
    .filter(Boolean);
  const repo = isOwner ? undefined : segments.pop();
  const owner = segments.pop();
  if (!owner || forge === 'none') return undefined;
  if (forge === 'gitlab' || (!forge && api_url?.endsWith('/api/v4'))) {
    const apiUrl = api_url ?? (origin && `${origin.replace('//altssh.gitlab.com', '//gitlab.com')}/api/v4`);
    return apiUrl ? { kind: 'gitlab', apiUrl, owner: groupPath(url, [...segments, owner], apiUrl), repo } : undefined;
  }
  // A status starts a pipeline on GitLab, so a token that was given only to clone sets none until the source says so.
  if (!forge && /^https:\/\/(gitlab\.com|bitbucket\.org)$/.test(origin ?? '')) return undefined;
  const hosted = /^https:\/\/(ssh\.|www\.)?github\.com$/.test(origin ?? '');
  const kind = forge === 'github' || (!forge && hosted) ? 'github' : 'gitea';
  const own = origin && [origin, ...segments, kind === 'github' ? 'api/v3' : 'api/v1'].join('/');
  const apiUrl = api_url ?? (hosted ? 'https://api.github.com' : own);
  return apiUrl ? { kind, apiUrl, owner, repo } : undefined;
}
