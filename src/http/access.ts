import { createHash, timingSafeEqual } from 'node:crypto';
import type { CookieOptions, Request, RequestHandler, Response } from 'express';
import type { Agent } from '../agent/agent.js';
import { Guesses } from './guesses.js';
import { loginBody } from './inputs.js';
import { LOGIN_MS, Logins } from './logins.js';
import type { Login } from './responses.js';

export const COOKIE = 'davit_login';

/** A request that cannot be served, for a reason that the client may be told. */
export class Refused extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

function same(given: string, expected: string | undefined): boolean {
  const hash = (text: string): Buffer => createHash('sha256').update(text).digest();
  return !!expected && timingSafeEqual(hash(given), hash(expected));
}

function cookieOptions(request: Request): CookieOptions {
  const secure = request.get('x-forwarded-proto') === 'https' || !!request.get('origin')?.startsWith('https:');
  return { httpOnly: true, sameSite: 'strict', secure };
}

/** Who may use the dashboard, the API and the metrics. */
export class Access {
  private readonly agent: Agent;
  private readonly logins: Logins;
  private readonly guesses = new Guesses();

  constructor(agent: Agent) {
    this.agent = agent;
    this.logins = new Logins(agent);
  }

  /** The request's valid login cookie. An app on a sibling host can add cookies of the same name, so each is tried. */
  loginOf(request: Request): string | undefined {
    const cookies = (request.headers.cookie ?? '').matchAll(new RegExp(`(?:^|; *)${COOKIE}=([\\w-]+)`, 'g'));
    return [...cookies]
      .slice(0, 8)
      .map(([, value = '']) => value)
      .find((value) => this.logins.has(value));
  }

  csrfTokenOf(request: Request): string | undefined {
    const login = this.loginOf(request);
    return login && this.logins.csrfToken(login);
  }

  admits(request: Request, response: Response): boolean {
    if (!/^Bearer /i.test(request.headers.authorization ?? '')) return !!this.loginOf(request);
    this.guard('admin')(request, response, () => {});
    return true;
  }

  /** Lets in the admin, and for `metrics` the holder of the metrics token too. */
  guard(scope: 'admin' | 'metrics'): RequestHandler {
    return (request, response, next) => {
      const { admin_token, metrics_token } = this.agent.config;
      // Prometheus 2.42 leaves the scheme out of its service-discovery requests.
      const bearer = /^(?:Bearer +)?(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
      if (bearer !== undefined) {
        this.checkToken(request, response, bearer, [admin_token, scope === 'metrics' ? metrics_token : undefined]);
        return next();
      }
      const csrf = this.csrfTokenOf(request);
      if (!csrf) throw new Refused(401, 'Log in, or send the header "Authorization: Bearer <admin_token>".');
      // Apps on sibling hosts count as the same site, so SameSite alone would let them press the buttons.
      if (!['GET', 'HEAD'].includes(request.method) && !same(request.get('x-csrf-token') ?? '', csrf))
        throw new Refused(403, 'The X-CSRF-Token header is missing or wrong. Reload the page.');
      next();
    };
  }

  logIn(request: Request, response: Response<Login>): void {
    // A form on another site cannot send JSON, and so cannot use up a visitor's tries either.
    const token = loginBody.safeParse(request.body).data?.token;
    if (token === undefined) throw new Refused(400, 'Send {"token": "<admin_token>"} as JSON.');
    this.checkToken(request, response, token.trim(), [this.agent.config.admin_token]);
    const login = this.logins.begin();
    response.cookie(COOKIE, login, { ...cookieOptions(request), maxAge: LOGIN_MS });
    response.json({ csrf_token: this.logins.csrfToken(login) });
  }

  logOut(request: Request, response: Response): void {
    this.logins.end(this.loginOf(request) ?? '');
    response.clearCookie(COOKIE, cookieOptions(request)).status(204).end();
  }

  private checkToken(request: Request, response: Response, given: string, accepted: (string | undefined)[]): void {
    const wait = this.guesses.wait(request);
    if (wait > 0) {
      response.set('retry-after', String(wait));
      throw new Refused(429, `Too many wrong tokens. Try again in ${wait} seconds.`);
    }
    if (accepted.some((token) => same(given, token))) return;
    this.guesses.add(request);
    throw new Refused(401, 'That is not the admin token. It is admin_token in davit.yaml, usually set in .env.');
  }
}
