import type { DeletePath, Failure, GetAnswers, Login, ParamName, PostAnswers } from '../../src/http/responses.js';
import { ApiError } from './errors.js';

const READ_TIMEOUT_MS = 20_000;
const CHANGE_TIMEOUT_MS = 180_000;

interface Details {
  /** Put into the path as they are, so they must be fit for a URL. */
  params?: Record<string, string | number>;
  query?: Record<string, string>;
  body?: object;
}

/** A path that has parameters cannot be called without them. */
type DetailsFor<Path extends string> = [ParamName<Path>] extends [never]
  ? [details?: Details]
  : [details: Details & { params: Record<ParamName<Path>, string | number> }];

let csrfToken = '';

function urlOf(path: string, { params = {}, query }: Details): string {
  const filled = path.replace(/:(\w+)/g, (_match, name: string) => String(params[name]));
  const search = String(new URLSearchParams(query));
  return `api${filled}${search && `?${search}`}`;
}

async function request<Answer>(
  method: 'GET' | 'POST' | 'DELETE',
  path: string,
  details: Details = {},
): Promise<Answer> {
  const response = await fetch(urlOf(path, details), {
    method,
    headers: { 'content-type': 'application/json', 'x-csrf-token': csrfToken },
    body: details.body && JSON.stringify(details.body),
    signal: AbortSignal.timeout(method === 'GET' ? READ_TIMEOUT_MS : CHANGE_TIMEOUT_MS),
  }).catch(() => {
    throw new ApiError(0, 'The agent does not answer. Your apps run without it; check that `davit serve` is running.');
  });
  // Taken on trust, since the agent's routes are checked against the same types.
  const answer: Answer & Partial<Failure & Login> = await response.json().catch(() => ({}));
  if (!response.ok) throw new ApiError(response.status, answer.error ?? `The agent answered ${response.status}.`);
  csrfToken = answer.csrf_token ?? csrfToken;
  return answer;
}

/** The agent's API. The path decides the type of the answer. */
export const api = {
  get<Path extends keyof GetAnswers>(path: Path, ...[details]: DetailsFor<Path>): Promise<GetAnswers[Path]> {
    return request('GET', path, details);
  },

  post<Path extends keyof PostAnswers>(path: Path, ...[details]: DetailsFor<Path>): Promise<PostAnswers[Path]> {
    return request('POST', path, details);
  },

  async delete(path: DeletePath): Promise<void> {
    await request('DELETE', path);
  },
};
