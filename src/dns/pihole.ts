import { setTimeout as sleep } from 'node:timers/promises';
import type { SettingsOf } from '../config/schema/provisioning.js';
import { Outage } from '../errors/failure.js';
import { JsonApi, RateLimited } from '../server/json-api.js';
import { type Caller, type DnsProvider, type DnsRecord, type FoundRecord, markOf, pointing } from './provider.js';

const RESTART_MS = 20_000;

interface Lists {
  /** Lines as in /etc/hosts. */
  hosts: string[];
  /** `name[,name…],target[,ttl]` */
  cnameRecords: string[];
}

function recordsIn({ hosts, cnameRecords }: Lists): (DnsRecord & { line: string })[] {
  const entries = [
    ...hosts.map((line) => {
      const [target = '', ...names] = line.replace(/#.*/, '').trim().split(/\s+/);
      return { line, names, target };
    }),
    ...cnameRecords.map((line) => {
      const names = line.replace(/\s|,\s*\d+\s*$/g, '').split(',');
      return { line, target: names.pop() ?? '', names };
    }),
  ];
  return entries.flatMap(({ line, names, target }) => names.map((name) => ({ ...pointing(name, target), line })));
}

function placeOf({ name, type, value }: DnsRecord): [list: keyof Lists, line: string] {
  return type === 'CNAME' ? ['cnameRecords', `${name},${value}`] : ['hosts', `${value} ${name}`];
}

/** Pi-hole has no text records or comments, so the mark is one more entry, under a name that nobody looks up. */
export class Pihole implements DnsProvider {
  private readonly password?: string;
  private readonly owner: string;
  private readonly api: JsonApi;
  private session?: Record<string, string>;
  private hosts: string[] = [];
  /** A change to an alias restarts the resolver, and the API with it, so only the last of a batch asks for that. */
  private aliasesToCome = 0;
  private restartOwed = false;
  private restartEndsBy = 0;

  constructor({ url, password }: SettingsOf<'pihole'>, { owner }: Caller) {
    this.password = password;
    this.owner = owner;
    // With no signal: work that is cut off must still log out, since Pi-hole has few seats.
    this.api = new JsonApi({
      service: 'Pi-hole',
      url: `${url.replace(/\/(admin|api)$/, '')}/api`,
      fix: 'Check that it is Pi-hole 6, and the password. An app password needs webserver.api.app_sudo.',
    });
  }

  async find(names: string[]): Promise<FoundRecord[]> {
    const lists = (await this.call<{ config: { dns: Lists } }>('GET', '/config/dns')).config.dns;
    this.hosts = lists.hosts;
    return recordsIn(lists)
      .filter(({ name }) => names.includes(name))
      .map(({ line, ...record }) => ({
        ...record,
        owned: line === placeOf(record)[1] && this.hosts.includes(this.markLine(record)),
      }));
  }

  expect(changes: DnsRecord[]): void {
    this.aliasesToCome = changes.filter(({ type }) => type === 'CNAME').length;
  }

  async add(record: DnsRecord): Promise<void> {
    // The mark comes first and goes last, so that no failure leaves a record of davit's unmarked.
    if (!this.hosts.includes(this.markLine(record))) await this.change('PUT', 'hosts', this.markLine(record));
    await this.change('PUT', ...placeOf(record));
  }

  async remove(record: FoundRecord): Promise<void> {
    await this.change('DELETE', ...placeOf(record));
    await this.change('DELETE', 'hosts', this.markLine(record));
  }

  async close(): Promise<void> {
    try {
      // The change that was to restart it has failed.
      if (this.restartOwed) await this.call('POST', '/action/restartdns', true);
    } finally {
      // A session outlives a restart. One that cannot be ended lapses by itself.
      if (this.session?.['x-ftl-sid']) await this.call('DELETE', '/auth').catch(() => {});
    }
  }

  private markLine(record: DnsRecord): string {
    return `0.0.0.0 ${markOf(this.owner, record)}.invalid`;
  }

  private async change(method: string, list: keyof Lists, line: string): Promise<void> {
    const isAlias = list === 'cnameRecords';
    const isDeferred = isAlias && --this.aliasesToCome > 0;
    // Pi-hole before 6.3 restarts all the same.
    await this.call(
      method,
      `/config/dns/${list}/${encodeURIComponent(line)}${isDeferred ? '?restart=false' : ''}`,
      isAlias,
    );
    if (isAlias) this.restartOwed = isDeferred;
  }

  private async logIn(): Promise<Record<string, string>> {
    if (!this.password) return {};
    const body = { password: this.password };
    const { sid } = (await this.api.call<{ session: { sid: string | null } }>('POST', '/auth', body)).session;
    return sid ? { 'x-ftl-sid': sid } : {};
  }

  private async call<T>(method: string, path: string, mayRestart = false): Promise<T> {
    this.session ??= await this.logIn();
    for (;;) {
      try {
        const answer = await this.api.call<T>(method, path, undefined, this.session);
        if (mayRestart) this.restartEndsBy = Date.now() + RESTART_MS;
        return answer;
      } catch (error) {
        if (!(error instanceof Outage) || error instanceof RateLimited || Date.now() >= this.restartEndsBy) throw error;
        await sleep(250);
      }
    }
  }
}
