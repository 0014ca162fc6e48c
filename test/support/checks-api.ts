import { onTestFinished } from 'vitest';
import { standIn } from './stand-in.js';

interface Check {
  commit: string;
  name: string;
  /** In the forge's own words. */
  state: string | null;
  /** On GitHub a check run, and on GitLab a job that may fail. */
  special?: boolean;
}

/** A stand-in for the lists of a commit's checks, with two on a page. */
export async function checksApi(kind: 'gitea' | 'github' | 'gitlab') {
  const checks: Check[] = [];
  const api = await standIn(({ path, query }) => {
    const [, commit, list] = /\/commits\/(\w{40})\/([\w-]+)$/.exec(path) ?? [];
    const end = 2 * Number(query.get('page'));
    const page = (special?: boolean) =>
      checks
        .filter((each) => each.commit === commit && !!each.special === (special ?? !!each.special))
        .slice(end - 2, end);
    switch (`${kind} ${list}`) {
      case 'gitea status':
        return [
          200,
          { statuses: page().length > 0 ? page().map(({ name, state }) => ({ context: name, status: state })) : null },
        ];
      case 'github status':
        return [200, { statuses: page(false).map(({ name, state }) => ({ context: name, state })) }];
      case 'github check-runs':
        return [200, { check_runs: page(true).map(({ name, state }) => ({ name, conclusion: state })) }];
      case 'gitlab statuses':
        return [200, page().map(({ name, state, special }) => ({ name, status: state, allow_failure: !!special }))];
      default:
        return [404, { message: 'Not Found' }];
    }
  });
  onTestFinished(api.close);
  return { ...api, checks };
}
