import { JsonApi, Refused } from '../server/json-api.js';
import type { Check } from './checks.js';
import type { CommitStatus, Dialect } from './dialect.js';
import { giteaApi } from './gitea.js';
import { githubApi } from './github.js';
import { gitlabApi } from './gitlab.js';
import type { ForgePlace } from './place.js';
import type { PullRequest, PullRequestText } from './pull-requests.js';

const MOST_PAGES = 100;
const DIALECTS: Record<ForgePlace['kind'], Dialect> = { gitea: giteaApi, github: githubApi, gitlab: gitlabApi };

function isRefusal(error: unknown, status: number): error is Refused {
  return error instanceof Refused && error.status === status;
}

/** The little that davit asks of a forge. */
export class ForgeApi {
  private readonly place: ForgePlace;
  private readonly dialect: Dialect;
  private readonly api: JsonApi;

  constructor(place: ForgePlace, token: string, signal?: AbortSignal, rights = DIALECTS[place.kind].rights) {
    const subject = [place.owner, place.repo].filter(Boolean).join('/');
    this.place = place;
    this.dialect = DIALECTS[place.kind];
    this.api = new JsonApi({
      service: this.dialect.service,
      url: place.apiUrl,
      headers: this.dialect.headers(token),
      fix: `Check that the token ${rights} of ${subject}, and the source's forge and api_url.`,
      followsMoves: true,
      signal,
    });
  }

  /** The repo's `owner/name` today. A forge leads the old name of a repo on to it. */
  async fullName(): Promise<string> {
    const repo = await this.api.call<{ full_name?: string; path_with_namespace?: string }>('GET', this.repoPath());
    return repo.path_with_namespace ?? repo.full_name ?? '';
  }

  /** The repo's new `owner/name`, if the calls so far have shown that it has one. */
  async newName(): Promise<string | undefined> {
    const name = this.api.wasRedirected ? await this.fullName() : '';
    return name && name.toLowerCase() !== `${this.place.owner}/${this.place.repo}`.toLowerCase() ? name : undefined;
  }

  async setStatus(commit: string, status: CommitStatus, branch?: string): Promise<void> {
    // GitHub refuses a longer description.
    const body = this.dialect.status({ ...status, description: status.description.slice(0, 140) }, branch);
    await this.inRepo((path) => this.api.call('POST', `${path}/statuses/${commit}`, body)).catch((error) => {
      // GitLab's word for a state that the status has already.
      if (!(isRefusal(error, 400) && error.message.includes('Cannot transition status'))) throw error;
    });
  }

  /** Makes sure that there is one webhook to `url`. An owner that cannot have webhooks gives `impossible`. */
  async registerWebhook(url: string, secret: string): Promise<'created' | 'updated' | 'impossible'> {
    if (this.place.repo) return this.inRepo((path) => this.putHook(`${path}/hooks`, url, secret));
    const path = await this.ownerHooksPath();
    if (!path) return 'impossible';
    return this.putHook(path, url, secret).catch((error) =>
      // The free edition has groups, but no webhooks for them.
      this.place.kind === 'gitlab' && isRefusal(error, 404) ? 'impossible' : Promise.reject(error),
    );
  }

  /** `ref` is the branch or tag that the commit was pushed to. */
  async checksOf(commit: string, ref: string): Promise<Check[]> {
    const lists = this.dialect.checks.map(({ address, read }) =>
      this.readPages(`${this.repoPath()}/${address(commit, ref)}`, read),
    );
    return (await Promise.all(lists)).flat();
  }

  /** The open pull request for a branch of the repo itself. */
  async findPullRequest(branch: string): Promise<PullRequest | undefined> {
    const { path, openOnly, read } = this.dialect.pulls;
    const open = await this.readPages(`${this.repoPath()}/${path}?${openOnly}&`, (page) => page as unknown[]);
    return open.map(read).find((each) => each.branch === branch);
  }

  async openPullRequest(branch: string, into: string, content: PullRequestText): Promise<PullRequest> {
    const { path, text, branches, read } = this.dialect.pulls;
    const body = { ...text(content), ...branches(branch, into) };
    return read(await this.inRepo((repo) => this.api.call('POST', `${repo}/${path}`, body)));
  }

  editPullRequest(pull: PullRequest, content: PullRequestText): Promise<void> {
    return this.changePullRequest(pull, this.dialect.pulls.text(content));
  }

  closePullRequest(pull: PullRequest): Promise<void> {
    return this.changePullRequest(pull, this.dialect.pulls.closing);
  }

  private async changePullRequest({ number }: PullRequest, change: object): Promise<void> {
    const { path, editMethod } = this.dialect.pulls;
    await this.inRepo((repo) => this.api.call(editMethod, `${repo}/${path}/${number}`, change));
  }

  /** Reads on until a page has nothing new. `address` ends in `?` or `&`. */
  private async readPages<T>(address: string, itemsOf: (page: unknown) => T[]): Promise<T[]> {
    const items = new Map<string, T>();
    for (let page = 1, known = -1; page <= MOST_PAGES && items.size > known; page++) {
      known = items.size;
      const answer = await this.api.call('GET', `${address}${this.dialect.pageSize}&page=${page}`);
      for (const item of itemsOf(answer)) items.set(JSON.stringify(item), item);
    }
    return [...items.values()];
  }

  private repoPath(): string {
    return this.dialect.repoPath(this.place.owner, this.place.repo ?? '');
  }

  /** GitLab redirects only reading from a project's old path. Writing needs its ID. */
  private async inRepo<T>(work: (path: string) => Promise<T>): Promise<T> {
    try {
      return await work(this.repoPath());
    } catch (error) {
      if (!(this.place.kind === 'gitlab' && isRefusal(error, 405))) throw error;
      return work(`/projects/${Number((await this.api.call<{ id: number }>('GET', this.repoPath())).id)}`);
    }
  }

  private async putHook(path: string, url: string, secret: string): Promise<'created' | 'updated'> {
    const { hook, editMethod } = this.dialect;
    const id = await this.findHook(path, url);
    if (id !== undefined && editMethod) await this.api.call(editMethod, `${path}/${id}`, hook(url, secret, false));
    else await this.api.call('POST', path, hook(url, secret, true));
    if (id !== undefined && !editMethod) await this.api.call('DELETE', `${path}/${id}`);
    return id === undefined ? 'created' : 'updated';
  }

  private async ownerHooksPath(): Promise<string | undefined> {
    const { owner } = this.place;
    const organisation = this.dialect.organisationPath(owner);
    try {
      await this.api.call('GET', organisation);
      return `${organisation}/hooks`;
    } catch (error) {
      if (!isRefusal(error, 404)) throw error;
    }
    if (!this.dialect.hasUserHooks) return undefined;
    const { login } = await this.api.call<{ login: string }>('GET', '/user');
    return login.toLowerCase() === owner.toLowerCase() ? '/user/hooks' : undefined;
  }

  /** Reads on to an empty page, since a server may make pages smaller than asked and need not link them. */
  private async findHook(path: string, url: string): Promise<number | undefined> {
    for (let page = 1; page <= MOST_PAGES; page++) {
      const hooks = await this.api.call<{ id: number; url?: string; config?: { url?: string } }[]>(
        'GET',
        `${path}?${this.dialect.pageSize}&page=${page}`,
      );
      const own = hooks.find((hook) => (hook.config ?? hook).url === url);
      if (own || hooks.length === 0) return own?.id;
    }
    return undefined;
  }
}
