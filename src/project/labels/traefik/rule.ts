import { covers, EVERY_PATH, isFullHost, isPlainPath, type Place } from '../place.js';

type Match = Omit<Place, 'priority'>;

export interface Rule {
  /** With a fault, these match at least what the rule does. */
  matches: Match[];
  fault?: string;
}

const TOKEN = /`[^`]*`|"[^"\\]*"|&&|\|\||\w+|\S/g;
const ANY: Match[] = [{ path: EVERY_PATH }];
const MAX_TOKENS = 1000;
const MAX_MATCHES = 100;

class Unreadable extends Error {}

function both(a: Match, b: Match): Match[] {
  if (a.host && b.host && a.host !== b.host) return [];
  const host = a.host ?? b.host;
  if (covers(a.path, b.path)) return [{ host, path: b.path }];
  return covers(b.path, a.path) ? [{ host, path: a.path }] : [];
}

/** Rules are Go expressions: `!` binds tightest, then `&&`, then `||`. Version 2 allows several values in a matcher. */
class RuleParser {
  fault?: string;
  private readonly tokens: string[];

  constructor(text: string) {
    this.tokens = text.match(TOKEN) ?? [];
  }

  whole(): Match[] {
    if (this.tokens.length > MAX_TOKENS) throw new Unreadable('is too long');
    const matches = this.either();
    if (this.tokens.length > 0) throw new Unreadable();
    return matches;
  }

  private either(): Match[] {
    const matches = [...this.all()];
    while (this.takes('||')) matches.push(...this.all());
    return this.bounded(matches);
  }

  private all(): Match[] {
    let matches = this.operand();
    while (this.takes('&&')) {
      const others = this.operand();
      matches = this.bounded(matches.flatMap((a) => others.flatMap((b) => both(a, b))));
    }
    return matches;
  }

  private operand(): Match[] {
    if (this.takes('!')) {
      this.operand();
      return this.lacks('has a "!", and a site cannot leave requests out');
    }
    if (this.takes('(')) return this.closed(this.either());
    const name = this.tokens.shift() ?? '';
    if (!/^[a-z]+$/i.test(name) || !this.takes('(')) throw new Unreadable();
    const values = [this.text()];
    while (this.takes(',')) values.push(this.text());
    return this.closed(values.flatMap((value) => this.matcher(name, value)));
  }

  private matcher(name: string, value: string): Match[] {
    if (/^host(header)?$/i.test(name)) {
      const host = value.toLowerCase();
      if (!isFullHost(host)) this.lacks(`has "${value}", which is not a full host name`);
      return host.includes('*') ? ANY : [{ host: host.replace(/\.$/, '') || '.', path: EVERY_PATH }];
    }
    // The values stay out of the message, since that of a header may be a secret.
    if (!/^path(prefix)?$/i.test(name)) return this.lacks(`has the matcher ${name}, which a site lacks`);
    const path = /prefix/i.test(name) ? `${value}*` : value;
    return isPlainPath(path) && !value.includes('*') ? [{ path }] : this.lacks(`has a ${name} that is not plain`);
  }

  private lacks(fault: string): Match[] {
    this.fault ??= fault;
    return ANY;
  }

  private text(): string {
    const token = this.tokens.shift() ?? '';
    if (!/^[`"]./s.test(token)) throw new Unreadable();
    return token.slice(1, -1);
  }

  private takes(token: string): boolean {
    return this.tokens[0] === token && !!this.tokens.shift();
  }

  private closed(matches: Match[]): Match[] {
    if (!this.takes(')')) throw new Unreadable();
    return matches;
  }

  private bounded(matches: Match[]): Match[] {
    if (matches.length > MAX_MATCHES) throw new Unreadable(`has over ${MAX_MATCHES} pairs of a host and a path`);
    return matches;
  }
}

export function parseRule(text: string): Rule {
  const parser = new RuleParser(text);
  try {
    const matches = parser.whole();
    if (matches.length === 0) return { matches, fault: 'matches no request' };
    return { matches, fault: parser.fault ?? (matches.every(({ host }) => host) ? undefined : 'is for any host') };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    return { matches: ANY, fault: error.message || 'cannot be read' };
  }
}
