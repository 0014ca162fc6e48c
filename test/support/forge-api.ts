import { standIn } from './stand-in.js';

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
  const api = await standIn(({ method, path, query, headers, body }) => {
    const scheme = kind === 'github' ? 'Bearer' : 'token';
    if (headers.authorization !== `${scheme} ${token}`) return [401, { message: 'Bad credentials' }];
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
  return { ...api, token, hooks, statuses };
}
