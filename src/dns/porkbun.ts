import type { SettingsOf } from '../config/schema/provisioning.js';
import { DavitError } from '../errors/failure.js';
import { JsonApi } from '../server/json-api.js';
import { type Caller, type DnsProvider, type DnsRecord, type FoundRecord, markOf, toRecord } from './provider.js';

const MIN_TTL = 600;

interface Answer {
  status: string;
  message?: string;
  records?: { id: string; name: string; type: string; content: string; notes?: string | null }[];
}

/** The mark is in the record's notes. */
export class Porkbun implements DnsProvider {
  private readonly settings: SettingsOf<'porkbun'>;
  private readonly owner: string;
  private readonly fix: string;
  private readonly api: JsonApi;

  constructor(settings: SettingsOf<'porkbun'>, { owner, signal }: Caller) {
    this.settings = settings;
    this.owner = owner;
    this.fix = `Check api_key and secret_key, and that API access is on for ${settings.zone}.`;
    this.api = new JsonApi({ service: 'Porkbun', url: settings.api_url, fix: this.fix, signal });
  }

  async find(names: string[]): Promise<FoundRecord[]> {
    const { records = [] } = await this.call(`retrieve/${this.settings.zone}`);
    return records.flatMap(({ id, name, type, content, notes }) => {
      const record = toRecord(name, type, content);
      const owned = !!notes?.includes(markOf(this.owner, record));
      return names.includes(record.name) ? [{ ...record, id, owned }] : [];
    });
  }

  async add(record: DnsRecord): Promise<void> {
    const { zone, ttl } = this.settings;
    await this.call(`create/${zone}`, {
      name: record.name.slice(0, -zone.length).replace(/\.$/, ''),
      type: record.type,
      content: record.value,
      ttl: String(Math.max(MIN_TTL, ttl)),
      notes: markOf(this.owner, record),
    });
  }

  async remove({ id }: FoundRecord): Promise<void> {
    await this.call(`delete/${this.settings.zone}/${id}`);
  }

  private async call(path: string, body: object = {}): Promise<Answer> {
    const keys = { apikey: this.settings.api_key, secretapikey: this.settings.secret_key };
    const answer = await this.api.call<Answer>('POST', `/dns/${path}`, { ...keys, ...body });
    if (answer.status === 'SUCCESS') return answer;
    throw new DavitError(`Porkbun refused: ${answer.message ?? 'it gave no reason.'} ${this.fix}`);
  }
}
