import { createHmac, randomBytes } from 'node:crypto';
import type { Agent } from '../agent/agent.js';

export const LOGIN_MS = 30 * 864e5;
const KEPT = 50;
const FACT = 'logins';

/** Browsers that have logged in. Only a keyed hash of each cookie is stored, so a new admin token ends them all. */
export class Logins {
  private readonly agent: Agent;

  constructor(agent: Agent) {
    this.agent = agent;
  }

  /** The result is the cookie's value. */
  begin(): string {
    const cookie = randomBytes(32).toString('base64url');
    const added = [this.sign('login', cookie), Date.now() + LOGIN_MS];
    this.agent.store.setFact(FACT, [...this.current(), added].slice(-KEPT));
    return cookie;
  }

  has(cookie: string): boolean {
    const hash = this.sign('login', cookie);
    return this.current().some(([each]) => each === hash);
  }

  end(cookie: string): void {
    const hash = this.sign('login', cookie);
    this.agent.store.setFact(
      FACT,
      this.current().filter(([each]) => each !== hash),
    );
  }

  csrfToken(cookie: string): string {
    return this.sign('csrf', cookie);
  }

  private current(): [hash: string, until: number][] {
    return (this.agent.store.fact<[string, number][]>(FACT) ?? []).filter(([, until]) => until > Date.now());
  }

  private sign(purpose: string, cookie: string): string {
    return createHmac('sha256', this.agent.config.admin_token ?? '')
      .update(`${purpose} ${cookie}`)
      .digest('base64url');
  }
}
