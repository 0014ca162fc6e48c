import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { retryAfterMs } from '../formats/retry-after.js';
import { RateLimited } from '../server/json-api.js';
import { type Login, loginFor } from './logins.js';
import { HUB } from './reference.js';

const LONGEST_ANSWER = 16 * 2 ** 20;
const LONGEST_PAUSE_MS = 5000;
/** For a registry that limits requests and names no time. */
const USUAL_PAUSE_MS = 15 * 60_000;

export interface Answer {
  status: number;
  headers: Headers;
  body: Buffer;
}

export interface ConnectionOptions {
  /** Of each request. */
  timeoutMs: number;
  /** Whether plain HTTP may be used where HTTPS fails. */
  insecure: boolean;
  signal?: AbortSignal;
}

function basic({ username, password }: Login): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** Reaches one registry: finds its scheme, logs in as it asks, and keeps to its rate limit. */
export class Connection {
  readonly host: string;
  private readonly options: ConnectionOptions;
  /** By repository, since a token is good for one. */
  private readonly authorizations = new Map<string, string>();
  private origin?: Promise<string>;
  private login?: Promise<Login | undefined>;

  constructor(host: string, options: ConnectionOptions) {
    this.host = host;
    this.options = options;
  }

  /** Asks for `address`, from the repository's own. There is no answer for what does not exist. */
  async ask(method: 'GET' | 'HEAD', repo: string, address: string, accept: string): Promise<Answer | undefined> {
    this.origin ??= this.findOrigin();
    const origin = await this.origin;
    const url = new URL(address, `${origin}/v2/${repo}/`);
    // Behind a proxy, a registry may link to a name that it alone knows. The login goes to no other host either way.
    const send = (): Promise<Answer> => {
      const authorization = this.authorizations.get(repo);
      const headers = { accept, ...(authorization && { authorization }) };
      return this.sendPatiently(origin + url.pathname + url.search, { method, headers });
    };
    let answer = await send();
    if (answer.status === 401) {
      this.authorizations.set(repo, await this.authorize(repo, answer.headers.get('www-authenticate') ?? '', origin));
      answer = await send();
    }
    return answer.status === 404 ? undefined : this.accepted(answer, repo);
  }

  parse<T>({ body }: Answer): T {
    try {
      return Object(JSON.parse(body.toString()));
    } catch {
      throw new DavitError(`${this.host} does not answer as a registry. Check the image’s name.`);
    }
  }

  private accepted(answer: Answer, repo: string): Answer {
    const { status } = answer;
    if (status === 401 || status === 403) throw this.refusal(repo);
    if (status >= 300) throw new Outage(`${this.host} failed with status ${status}. Try again later.`);
    return answer;
  }

  private refusal(repo: string): DavitError {
    const command = `docker login${this.host === HUB ? '' : ` ${this.host}`}`;
    return new DavitError(`${this.host} refuses to show ${repo}. Run \`${command}\` as the user that davit runs as.`);
  }

  private async findOrigin(): Promise<string> {
    const origin = `https://${this.host === HUB ? 'registry-1.docker.io' : this.host}`;
    const fallBack = (error: unknown): Promise<string> => {
      if (!this.options.insecure) throw error;
      return this.send(`http://${this.host}/v2/`).then(() => `http://${this.host}`);
    };
    return this.send(`${origin}/v2/`).then(() => origin, fallBack);
  }

  private async authorize(repo: string, challenge: string, origin: string): Promise<string> {
    this.login ??= loginFor(this.host);
    const login = await this.login;
    const parameter = (name: string): string => new RegExp(`\\b${name}="([^"]*)"`, 'i').exec(challenge)?.[1] ?? '';
    if (!/^bearer /i.test(challenge)) {
      if (!login) throw this.refusal(repo);
      return basic(login);
    }
    const realm = URL.canParse(parameter('realm')) ? new URL(parameter('realm')) : undefined;
    if (!realm || !['https:', new URL(origin).protocol].includes(realm.protocol))
      throw new DavitError(`${this.host} names no HTTPS address to log in at. Check its token realm.`);
    const wanted = { service: parameter('service'), scope: `repository:${repo}:pull` };
    const answer = this.accepted(await this.askForToken(realm, wanted, login), repo);
    const { token, access_token } = this.parse<{ token?: string; access_token?: string }>(answer);
    return `Bearer ${token ?? access_token}`;
  }

  private askForToken(realm: URL, wanted: Record<string, string>, login?: Login): Promise<Answer> {
    if (login?.identitytoken) {
      const form = { ...wanted, grant_type: 'refresh_token', client_id: 'davit', refresh_token: login.identitytoken };
      return this.sendPatiently(realm.href, { method: 'POST', body: new URLSearchParams(form), redirect: 'error' });
    }
    for (const [name, value] of Object.entries(wanted)) realm.searchParams.set(name, value);
    return this.sendPatiently(realm.href, { headers: login && { authorization: basic(login) } });
  }

  private async sendPatiently(url: string, init: RequestInit): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      const answer = await this.send(url, init);
      if (answer.status !== 429) return answer;
      const pause = retryAfterMs(answer.headers.get('retry-after')) ?? USUAL_PAUSE_MS;
      if (pause > LONGEST_PAUSE_MS || attempt === 3) throw new RateLimited(this.host, Math.min(pause, 864e5));
      await sleep(pause, undefined, { signal: this.options.signal });
    }
  }

  /** Blobs are often on another host, and `fetch` drops the login on the way there. */
  private async send(url: string, init: RequestInit = {}): Promise<Answer> {
    const { timeoutMs, signal } = this.options;
    // On a connection that is closed at once, `fetch` may wait with nothing open. Only a timer of our own then keeps Node from exiting.
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), timeoutMs);
    try {
      const either = signal ? AbortSignal.any([signal, deadline.signal]) : deadline.signal;
      const { status, headers, body } = await fetch(url, { ...init, signal: either });
      const chunks: Uint8Array[] = [];
      let size = 0;
      for await (const chunk of body ?? []) {
        size += chunk.length;
        if (size > LONGEST_ANSWER) throw new Error('its answer is too long');
        chunks.push(chunk);
      }
      return { status, headers, body: Buffer.concat(chunks) };
    } catch (error) {
      signal?.throwIfAborted();
      const cause = deadline.signal.aborted ? 'no answer in time' : messageOf((error as Error).cause ?? error);
      throw new Outage(`Cannot reach ${this.host} (${cause}). Check that it is up, and that the agent can reach it.`);
    } finally {
      clearTimeout(timer);
    }
  }
}
