import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { retryAfterMs } from '../formats/retry-after.js';

const TIMEOUT_MS = 15_000;
const ATTEMPTS = 3;
const LONGEST_PAUSE_MS = 10_000;
const REDIRECTS = 3;
/** What GitHub asks for where it names no time. */
const SECONDARY_LIMIT_MS = 60_000;

/** The service asked for a longer pause than one call waits for. */
export class RateLimited extends Outage {
  readonly waitMs: number;

  constructor(service: string, waitMs: number) {
    super(`${service} is limiting requests. Try again in ${Math.ceil(waitMs / 1000)} s.`);
    this.waitMs = waitMs;
  }
}

/** The service understood the call and said no. */
export class Refused extends DavitError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export interface ApiOptions {
  /** Names the service in errors. */
  service: string;
  url: string;
  headers?: Record<string, string>;
  /** What to check when a call is refused. */
  fix: string;
  /** Whether to follow redirects on its own host, as from the old name of a repo. */
  followsMoves?: boolean;
  signal?: AbortSignal;
}

interface ErrorBody {
  message?: unknown;
  error?: string | { message?: string; hint?: string };
  errors?: { message?: string }[];
}

/** How long the service wants to be left alone, if this answer is a rate limit. Porkbun's is a 503, GitHub's may be a 403. */
function pauseAskedFor({ status, headers }: Response, answer: unknown, attempt: number): number | undefined {
  const after = headers.get('retry-after');
  const spent = headers.get('x-ratelimit-remaining') === '0';
  if (!after && !spent && /secondary rate limit|abuse detection/i.test(reasonIn(answer))) return SECONDARY_LIMIT_MS;
  if (status !== 429 && status !== 503 && !(status === 403 && (after || spent))) return undefined;
  const reset = spent ? Number(headers.get('x-ratelimit-reset') ?? Number.NaN) * 1000 : Number.NaN;
  const asked = retryAfterMs(after) ?? reset - Date.now();
  return Number.isNaN(asked) ? 1000 * attempt : Math.min(Math.max(0, asked), 3_600_000);
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text || '{}');
  } catch {
    return undefined;
  }
}

function reasonIn(body: unknown): string {
  const { message, error, errors } = Object(body) as ErrorBody;
  const reasons = [
    // GitLab lists faults by field.
    message && typeof message === 'object' ? JSON.stringify(message) : message,
    ...(typeof error === 'string' ? [error] : [error?.message, error?.hint]),
    ...[errors ?? []].flat().map((each) => each?.message),
  ];
  const reason = mask(reasons.filter(Boolean).join('; ')).slice(0, 300).replace(/\.$/, '');
  return reason && `: ${reason}`;
}

/** A hosted JSON API: calls have a time limit, wait out short rate limits, and fail with a cause and a fix. */
export class JsonApi {
  wasRedirected = false;
  private readonly options: ApiOptions;

  constructor(options: ApiOptions) {
    this.options = options;
  }

  async call<T>(method: string, path: string, body?: object, headers?: Record<string, string>): Promise<T> {
    const { service, fix, signal } = this.options;
    for (let attempt = 1; ; attempt++) {
      const [response, answer] = await this.follow(method, path, body, headers);
      const { ok, status } = response;
      if (ok && answer) return answer as T;
      const pause = pauseAskedFor(response, answer, attempt);
      if (pause !== undefined && pause <= LONGEST_PAUSE_MS && attempt < ATTEMPTS) await sleep(pause, 0, { signal });
      else if (status >= 500) throw new Outage(`${service} failed with status ${status}${reasonIn(answer)}.`);
      else if (pause !== undefined) throw new RateLimited(service, pause);
      else if (status < 400) throw new DavitError(`${this.options.url} does not answer as ${service}. Check the URL.`);
      else throw new Refused(status, `${service} refused with status ${status}${reasonIn(answer)}. ${fix}`);
    }
  }

  /** The credentials go to no other host. */
  private async follow(method: string, path: string, body?: object, extra?: object): Promise<[Response, unknown]> {
    const { service, url, followsMoves } = this.options;
    for (let address = url + path, hops = 0; ; hops++) {
      const [response, answer] = await this.send(method, address, body, extra);
      const location = response.headers.get('location');
      const isMove = [301, 307, 308].includes(response.status) || (response.status === 302 && method === 'GET');
      if (!followsMoves || !isMove || !location || !URL.canParse(location, address) || hops === REDIRECTS)
        return [response, answer];
      const next = new URL(location, address);
      if (next.origin !== new URL(url).origin) {
        throw new DavitError(
          `${url} redirects to ${next.origin}, and davit takes no credentials to another host. If ${service} is there now, change its URL.`,
        );
      }
      [address, this.wasRedirected] = [next.href, true];
    }
  }

  private async send(method: string, address: string, body?: object, extra?: object): Promise<[Response, unknown]> {
    const { service, url, headers, signal } = this.options;
    const late = new AbortController();
    const deadline = late.signal;
    // Unlike that of AbortSignal.timeout, this timer keeps a command alive where fetch would never settle.
    const timer = setTimeout(() => late.abort(), TIMEOUT_MS);
    try {
      const response = await fetch(address, {
        method,
        headers: {
          accept: 'application/json',
          'user-agent': 'davit',
          ...(body && { 'content-type': 'application/json' }),
          ...headers,
          ...extra,
        },
        body: body && JSON.stringify(body),
        redirect: 'manual',
        signal: signal ? AbortSignal.any([signal, deadline]) : deadline,
      });
      return [response, parse(await response.text())];
    } catch (error) {
      const cause = deadline.aborted ? 'no answer in time' : mask(messageOf((error as Error).cause ?? error));
      throw new Outage(`Cannot reach ${service} at ${url} (${cause}). Check the URL, and that it is up.`);
    } finally {
      clearTimeout(timer);
    }
  }
}
