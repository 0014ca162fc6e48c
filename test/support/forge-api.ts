import { type Call, type Reply, standIn } from './stand-in.js';

interface Hook {
  id: number;
  active: boolean;
  events: string[];
  config: { url: string; secret?: string; content_type: string };
}

/** A stand-in for the API of Gitea and Forgejo, or of GitHub. The token's user is `me`, and `team` is an organisation. */
export async function forgeApi(kind: 'gitea' | 'github') {
  const token = `${kind}-test-token`;
  const hooks: Record<string, Hook[]> = {};
  const statuses: { repo: string; commit: string; state: string; description: string; target_url?: string }[] = [];
  /** The new `owner/name` of repos, by the old. */
  const moved: Record<string, string> = {};
  const api = await standIn(({ method, path, query, headers, body }) => {
    const scheme = kind === 'github' ? 'Bearer' : 'token';
    if (headers.authorization !== `${scheme} ${token}`) return [401, { message: 'Bad credentials' }];
    const old = Object.keys(moved).find((name) => `${path}/`.startsWith(`/repos/${name}/`));
    const status = kind === 'github' && method !== 'GET' ? 307 : 301;
    if (old) return [status, { message: 'Moved' }, { location: `${path.replace(old, moved[old])}?${query}` }];
    if (/^\/repos\/me\/[^/]+$/.test(path)) return [200, { full_name: path.slice('/repos/'.length) }];
    if (path === '/user') return [200, { login: 'Me' }];
    if (path === '/orgs/team') return [200, { id: 7 }];
    const [, repo, commit] = /^\/repos\/(.+)\/statuses\/([\da-f]{40})$/.exec(path) ?? [];
    if (commit && method === 'POST') {
      if (!/^(pending|success|failure|error)$/.test(body.state) || body.description.length > 140)
        return [422, { message: 'Validation Failed' }];
      return [201, { id: statuses.push({ repo, commit, ...body }) }];
    }
    const [, holder, id] = /^(\/repos\/me\/[^/]+|\/orgs\/team|\/user)\/hooks(?:\/(\d+))?$/.exec(path) ?? [];
    if (!holder || (holder === '/user' && kind === 'github')) return [404, { message: 'Not Found' }];
    hooks[holder] ??= [];
    const list = hooks[holder];
    if (method === 'GET') {
      const page = Number(query.get('page') ?? 1);
      const shown = list.map((hook) => ({ ...hook, config: { ...hook.config, secret: undefined } }));
      return [200, shown.slice(2 * page - 2, 2 * page)];
    }
    const index = list.findIndex((hook) => hook.id === Number(id));
    if (method === 'DELETE') return [204, void list.splice(index, 1)];
    // Gitea keeps the secret that a hook was created with.
    const kept = kind === 'gitea' ? { secret: list[index]?.config.secret } : {};
    if (method === 'PATCH') return [200, Object.assign(list[index], body, { config: { ...body.config, ...kept } })];
    const typed = kind === 'github' ? body.name === 'web' : body.type === 'gitea';
    if (!typed || !body.config.url || !body.config.content_type) return [422, { message: 'Validation Failed' }];
    list.push({ ...body, id: (list.at(-1)?.id ?? 0) + 1 });
    return [201, { id: list.at(-1)?.id }];
  });
  return { ...api, token, hooks, statuses, moved };
}

/** A stand-in for GitLab's API, with the project 7 at `team/infra/blog`, once `team/old`. Only `team/infra` has Premium. */
export async function gitlabApi() {
  const token = 'gitlab-test-token';
  const hooks: Record<string, { id: number; url: string; token?: string }[]> = { project: [], group: [] };
  const statuses: { commit: string; state: string; name: string; ref?: string }[] = [];
  const onHooks = (list: (typeof hooks)[string], id: string | undefined, { method, query, body }: Call): Reply => {
    if (method === 'GET') return [200, query.get('page') === '1' ? list.map(({ id, url }) => ({ id, url })) : []];
    if (method === 'PUT') return [200, Object.assign(list[Number(id) - 1], body)];
    return body.url ? [201, { id: list.push({ ...body, id: list.length + 1 }) }] : [400, { error: 'url is missing' }];
  };
  const onStatus = (commit: string, { body }: Call): Reply => {
    if (!/^(pending|running|success|failed|canceled)$/.test(body.state))
      return [400, { error: 'state does not have a valid value' }];
    const last = statuses.findLast((each) => each.commit === commit && each.name === body.name);
    if (body.state === 'running' && last?.state === 'running')
      return [400, { message: 'Cannot transition status via :run from :running' }];
    return [201, { id: statuses.push({ commit, ...body }) }];
  };
  const api = await standIn((call) => {
    if (call.headers['private-token'] !== token) return [401, { message: '401 Unauthorized' }];
    const [kind, name = '', part, id] = call.path.replace('/api/v4/', '').split('/').map(decodeURIComponent);
    if (kind === 'groups' && name.startsWith('team') && !part) return [200, { id: 3 }];
    if (kind === 'groups' && name === 'team/infra') return onHooks(hooks.group, id, call);
    if (kind === 'projects' && name === 'team/old') {
      const location = `${call.path.replace('team%2Fold', '7')}?${call.query}`;
      return call.method === 'GET' ? [301, {}, { location }] : [405, { message: 'Only GET for moved projects' }];
    }
    if (kind !== 'projects' || !/^(7|team\/infra\/blog[\w-]*)$/.test(name)) return [404, { message: '404 Not Found' }];
    if (!part) return [200, { id: 7, path_with_namespace: 'team/infra/blog' }];
    return part === 'hooks' ? onHooks(hooks.project, id, call) : onStatus(id, call);
  });
  return { ...api, url: `${api.url}/api/v4`, token, hooks, statuses };
}
