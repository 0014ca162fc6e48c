import { onTestFinished } from 'vitest';
import { standIn } from './stand-in.js';

interface Pull {
  title: string;
  body: string;
  head: string;
  base: string;
  open: boolean;
  fork?: boolean;
}

/** A stand-in for the pull requests of the repo `me/blog`, with two on a page. */
export async function pullRequestApi(kind: 'gitea' | 'github' | 'gitlab') {
  const pulls: Pull[] = [];
  const onGitLab = kind === 'gitlab';
  const list = onGitLab ? '/projects/me%2Fblog/merge_requests' : '/repos/me/blog/pulls';
  const show = (pull: Pull) => {
    const [{ title, body, head, fork }, number] = [pull, pulls.indexOf(pull) + 1];
    const [url, from] = [`https://forge.test/${number}`, fork ? 8 : 7];
    return onGitLab
      ? {
          iid: number,
          web_url: url,
          title,
          description: body,
          source_branch: head,
          source_project_id: from,
          target_project_id: 7,
        }
      : { number, html_url: url, title, body, head: { ref: head, repo: { id: from } }, base: { repo: { id: 7 } } };
  };
  const api = await standIn(({ method, path, query, body: sent }) => {
    const text = { title: sent?.title, body: onGitLab ? sent?.description : sent?.body };
    if (path === list && method === 'GET') {
      const page = Number(query.get('page'));
      const shown = pulls.filter(({ open }) => open || query.get('state') !== (onGitLab ? 'opened' : 'open'));
      return [200, shown.slice(2 * page - 2, 2 * page).map(show)];
    }
    if (path === list && method === 'POST') {
      const [head, base] = onGitLab ? [sent.source_branch, sent.target_branch] : [sent.head, sent.base];
      if (pulls.some((pull) => pull.open && !pull.fork && pull.head === head)) return [409, { message: 'It exists' }];
      return [201, show(pulls[pulls.push({ ...text, head, base, open: true }) - 1])];
    }
    const pull = pulls[Number(path.replace(`${list}/`, '')) - 1];
    if (!pull || method !== (onGitLab ? 'PUT' : 'PATCH')) return [404, { message: 'Not Found' }];
    const closes = onGitLab ? sent.state_event === 'close' : sent.state === 'closed';
    return [200, show(Object.assign(pull, closes ? { open: false } : text))];
  });
  onTestFinished(api.close);
  return { ...api, pulls };
}
