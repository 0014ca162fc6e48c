import type { SettingsOf } from '../config/schema/provisioning.js';
import { DavitError } from '../errors/failure.js';
import { JsonApi } from '../server/json-api.js';
import { type Caller, type DnsProvider, type DnsRecord, type FoundRecord, markOf, toRecord } from './provider.js';

const MIN_TTL = 60;
const MAX_TTL = 86_400;
const AUTOMATIC_TTL = 1;

interface Page<T> {
  result: T[];
  result_info?: { total_pages?: number };
}

interface Entry {
  id: string;
  name: string;
  type: string;
  content?: string;
  comment?: string | null;
}

/** The mark is the record's comment. */
export class Cloudflare implements DnsProvider {
  private readonly settings: SettingsOf<'cloudflare'>;
  private readonly owner: string;
  private readonly api: JsonApi;
  private zoneId?: string;

  constructor(settings: SettingsOf<'cloudflare'>, { owner, signal }: Caller) {
    this.settings = settings;
    this.owner = owner;
    this.api = new JsonApi({
      service: 'Cloudflare',
      url: settings.api_url,
      headers: { authorization: `Bearer ${settings.token}` },
      fix: `Check that the token has Zone:Read and DNS:Edit for ${settings.zone}.`,
      signal,
    });
  }

  async find(names: string[]): Promise<FoundRecord[]> {
    const path = await this.recordsPath();
    const entries: Entry[] = [];
    for (let page = 1, pages = 1; page <= pages; page++) {
      const { result, result_info } = await this.api.call<Page<Entry>>('GET', `${path}?per_page=500&page=${page}`);
      entries.push(...result);
      pages = result.length > 0 ? (result_info?.total_pages ?? 1) : 0;
    }
    return entries.flatMap(({ id, name, type, content = '', comment }) => {
      const record = toRecord(name, type, content);
      const owned = !!comment?.includes(markOf(this.owner, record));
      return names.includes(record.name) ? [{ ...record, id, owned }] : [];
    });
  }

  async add(record: DnsRecord): Promise<void> {
    const { name, type, value } = record;
    const proxied = this.settings.proxied && type !== 'TXT';
    await this.api.call('POST', await this.recordsPath(), {
      name,
      type,
      content: type === 'TXT' ? `"${value}"` : value,
      ttl: proxied ? AUTOMATIC_TTL : Math.min(MAX_TTL, Math.max(MIN_TTL, this.settings.ttl)),
      proxied,
      comment: markOf(this.owner, record),
    });
  }

  async remove({ id }: FoundRecord): Promise<void> {
    await this.api.call('DELETE', `${await this.recordsPath()}/${id}`);
  }

  private async recordsPath(): Promise<string> {
    const { zone } = this.settings;
    this.zoneId ??= (await this.api.call<Page<{ id: string }>>('GET', `/zones?name=${zone}`)).result[0]?.id;
    if (this.zoneId) return `/zones/${this.zoneId}/dns_records`;
    throw new DavitError(`Cloudflare shows this token no zone ${zone}. Check dns.zone, and the token's zones.`);
  }
}
