const TIMEOUT_MS = { GET: 20_000, other: 180_000 };

let csrfToken = '';

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function api(path, method = 'GET', body = undefined) {
  const response = await fetch(`api/${path}`, {
    method,
    headers: { 'content-type': 'application/json', 'x-csrf-token': csrfToken },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS[method] ?? TIMEOUT_MS.other),
  }).catch(() => {
    throw new ApiError(0, 'The agent does not answer. Your apps run without it; check that `davit serve` is running.');
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new ApiError(response.status, answer.error ?? `The agent answered ${response.status}.`);
  csrfToken = answer.csrf_token ?? csrfToken;
  return answer;
}
