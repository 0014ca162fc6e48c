import type { Source } from '../config/load.js';
import { JsonApi, Refused } from '../server/json-api.js';

const MOST_PAGES = 100;

/** Where a repo, or an owner with no `repo`, is on its forge. */
export interface ForgePlace {
  kind: 'gitea' | 'github';
  apiUrl: string;
  owner: string;
  repo?: string;
}

export interface CommitStatus {
  state: 'pending' | 'success' | 'failure' | 'error';
  context: string;
  description: string;
  target_url?: string;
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

export function locateOnForge(url: string, { forge, api_url }: ForgeSettings, isOwner = false): ForgePlace | undefined {
  const { origin, path } = takeApart(url);
  const segments = path
    .replace(/(\/?\.git)?\/*$/i, '')
    .split('/')
    .filter(Boolean);
  const repo = isOwner ? undefined : segments.pop();
  const owner = segments.pop();
  const other = !forge && /^https:\/\/(gitlab\.com|bitbucket\.org)$/.test(origin ?? '');
  if (!owner || forge === 'none' || other) return undefined;
  const hosted = /^https:\/\/(ssh\.|www\.)?github\.com$/.test(origin ?? '');
  const kind = forge === 'github' || (!forge && hosted) ? 'github' : 'gitea';
  const own = origin && [origin, ...segments, kind === 'github' ? 'api/v3' : 'api/v1'].join('/');
  const apiUrl = api_url ?? (hosted ? 'https://api.github.com' : own);
  return apiUrl ? { kind, apiUrl, owner, repo } : undefined;
}

/** The little that davit asks of a forge. Gitea and Forgejo follow GitHub's API closely enough to share the code. */
export class ForgeApi {
  private readonly place: ForgePlace;
  private readonly api: JsonApi;

  constructor(place: ForgePlace, token: string) {
    const github = place.kind === 'github';
    const subject = [place.owner, place.repo].filter(Boolean).join('/');
    this.place = place;
    this.api = new JsonApi({
      service: github ? 'GitHub' : 'Gitea or Forgejo',
      url: place.apiUrl,
      headers: github
        ? { authorization: `Bearer ${token}`, accept: 'application/vnd.github+json' }
        : { authorization: `token ${token}` },
      fix: `Check that the token may write the webhooks and commit statuses of ${subject}, and the source's forge and api_url.`,
    });
  }

  async setStatus(commit: string, status: CommitStatus): Promise<void> {
    // GitHub refuses a longer description.
    const description = status.description.slice(0, 140);
    await this.api.call('POST', `${this.repoPath()}/statuses/${commit}`, { ...status, description });
  }

  /** Makes sure that there is one webhook to `url`. An owner that cannot have webhooks gives `impossible`. */
  async registerWebhook(url: string, secret: string): Promise<'created' | 'updated' | 'impossible'> {
    const path = await this.hooksPath();
    if (!path) return 'impossible';
    const hook = { active: true, events: ['push', 'delete'], config: { url, secret, content_type: 'json' } };
    const id = await this.findHook(path, url);
    const isGitHub = this.place.kind === 'github';
    if (id !== undefined && isGitHub) await this.api.call('PATCH', `${path}/${id}`, hook);
    else await this.api.call('POST', path, { ...hook, ...(isGitHub ? { name: 'web' } : { type: 'gitea' }) });
    // Gitea ignores a new secret when a hook is edited, so there the hook is replaced.
    if (id !== undefined && !isGitHub) await this.api.call('DELETE', `${path}/${id}`);
    return id === undefined ? 'created' : 'updated';
  }

  private repoPath(): string {
    return `/repos/${encodeURIComponent(this.place.owner)}/${encodeURIComponent(this.place.repo ?? '')}`;
  }

  private async hooksPath(): Promise<string | undefined> {
    const { kind, owner, repo } = this.place;
    if (repo) return `${this.repoPath()}/hooks`;
    const organisation = `/orgs/${encodeURIComponent(owner)}`;
    try {
      await this.api.call('GET', organisation);
      return `${organisation}/hooks`;
    } catch (error) {
      if (!(error instanceof Refused && error.status === 404)) throw error;
    }
    if (kind === 'github') return undefined;
    const { login } = await this.api.call<{ login: string }>('GET', '/user');
    return login.toLowerCase() === owner.toLowerCase() ? '/user/hooks' : undefined;
  }

  /** Reads on to an empty page, since a server may make pages smaller than asked and need not link them. */
  private async findHook(path: string, url: string): Promise<number | undefined> {
    const size = this.place.kind === 'github' ? 'per_page=100' : 'limit=50';
    for (let page = 1; page <= MOST_PAGES; page++) {
      const hooks = await this.api.call<{ id: number; config?: { url?: string } }[]>(
        'GET',
        `${path}?${size}&page=${page}`,
      );
      const own = hooks.find((hook) => hook.config?.url === url);
      if (own || hooks.length === 0) return own?.id;
    }
    return undefined;
  }
}
