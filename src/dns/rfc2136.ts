import { randomInt } from 'node:crypto';
import { connect } from 'node:net';
import packet from 'dns-packet';
import ipaddr from 'ipaddr.js';
import type { SettingsOf } from '../config/schema/provisioning.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { splitEndpoint } from '../names/host.js';
import { type Caller, type DnsProvider, type DnsRecord, type FoundRecord, markOf, toRecord } from './provider.js';
import { sign, sized, type TsigKey, uint, verify, wireName } from './tsig.js';

const TIMEOUT_MS = 10_000;
const TYPE: Record<string, number> = { A: 1, CNAME: 5, SOA: 6, TXT: 16, AAAA: 28, ANY: 255 };
const CLASS = { in: 1, none: 254, any: 255 };
const OPCODE = { query: 0, update: 5 };
const RCODE = { ok: 0, serverFailure: 2, noSuchName: 3, refused: 5, nameExists: 6, notAuthoritative: 9, notZone: 10 };
const TSIG_FAULTS: Record<number, string> = {
  16: 'rejects the signature. Check key_secret.',
  17: 'does not know the key. Check key_name and key_algorithm.',
  18: 'has a clock that is more than five minutes from this one. Set both right.',
};

function dataOf({ type, value }: DnsRecord): Buffer {
  if (type === 'CNAME') return wireName(value);
  if (type === 'TXT') return Buffer.concat([uint(1, Buffer.byteLength(value)), Buffer.from(value)]);
  return Buffer.from(ipaddr.parse(value).toByteArray());
}

function question(name: string, type: string, klass = CLASS.in): Buffer {
  return Buffer.concat([wireName(name), uint(2, TYPE[type] ?? 0, klass)]);
}

// dns-packet cannot write the class NONE or empty data, which updates are made of.
function entry(name: string, type: string, klass: number, ttl = 0, data: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([question(name, type, klass), uint(4, ttl), sized(data)]);
}

async function exchange(server: string, message: Buffer, signal?: AbortSignal): Promise<Buffer> {
  signal?.throwIfAborted();
  const socket = connect(splitEndpoint(server, 53));
  const timer = setTimeout(() => socket.destroy(new Error('no answer in time')), TIMEOUT_MS);
  try {
    socket.write(sized(message));
    let received = Buffer.alloc(0);
    for await (const chunk of socket) {
      received = Buffer.concat([received, chunk]);
      const end = received.length >= 2 ? 2 + received.readUInt16BE() : Number.POSITIVE_INFINITY;
      if (received.length >= end) return received.subarray(2, end);
    }
    throw new Error('it closed the connection');
  } catch (error) {
    throw new Outage(`Cannot reach the name server ${server} over TCP (${messageOf(error)}). Check dns.server.`);
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}

/** The mark is a text record at `_davit.<name>`, written and removed in the same update as the record. */
export class Rfc2136 implements DnsProvider {
  private readonly settings: SettingsOf<'rfc2136'>;
  private readonly caller: Caller;
  private readonly key: TsigKey;

  constructor(settings: SettingsOf<'rfc2136'>, caller: Caller) {
    const { key_name, key_algorithm, key_secret } = settings;
    this.settings = settings;
    this.caller = caller;
    this.key = { name: key_name, algorithm: key_algorithm, secret: Buffer.from(key_secret, 'base64') };
  }

  async find(names: string[]): Promise<FoundRecord[]> {
    const found: FoundRecord[] = [];
    for (const name of names) found.push(...(await this.recordsAt(name)));
    return found;
  }

  async add(record: DnsRecord): Promise<void> {
    // Without this, a new alias would replace another, or be dropped in silence beside other data.
    const conditions = record.type === 'CNAME' ? [entry(record.name, 'ANY', CLASS.none)] : [];
    const rcode = await this.update(conditions, this.changes(record, CLASS.in, this.settings.ttl), RCODE.nameExists);
    if (rcode !== RCODE.ok)
      throw new DavitError(`${record.name} has other records, so it cannot be a CNAME. Use an IP address instead.`);
  }

  async remove(record: FoundRecord): Promise<void> {
    await this.update([], this.changes(record, CLASS.none, 0));
  }

  private changes(record: DnsRecord, klass: number, ttl: number): Buffer[] {
    // A challenge has no mark, so that a key which may only write `_acme-challenge` is enough for certificates.
    const marks = record.type === 'TXT' ? [] : [markOf(this.caller.owner, record)];
    return [record, ...marks.map((mark) => toRecord(`_davit.${record.name}`, 'TXT', mark))].map((each) =>
      entry(each.name, each.type, klass, ttl, dataOf(each)),
    );
  }

  private async recordsAt(name: string): Promise<FoundRecord[]> {
    const [marks = [], ...sets] = await Promise.all([
      this.query(`_davit.${name}`, 'TXT'),
      ...['A', 'AAAA', 'CNAME', 'TXT'].map((type) => this.query(name, type)),
    ]);
    const found = sets.flat().map((record) => ({
      ...record,
      owned: marks.some(({ value }) => value === markOf(this.caller.owner, record)),
    }));
    if (found.length === 0 || found.some(({ owned }) => owned)) return found;
    // A query cannot tell a record from a wildcard's answer. An update's condition can.
    const rcode = await this.update([entry(name, 'ANY', CLASS.any)], [], RCODE.noSuchName);
    return rcode === RCODE.ok ? found : [];
  }

  private async query(name: string, type: string): Promise<DnsRecord[]> {
    const answer = await this.send(OPCODE.query, [[question(name, type)], [], []], RCODE.noSuchName);
    return (packet.decode(answer).answers ?? []).flatMap((each) =>
      each.type === type && each.name.toLowerCase() === name && 'data' in each
        ? [toRecord(name, type, [each.data].flat().join(''))]
        : [],
    );
  }

  private async update(conditions: Buffer[], changes: Buffer[], expected?: number): Promise<number> {
    const answer = await this.send(
      OPCODE.update,
      [[question(this.settings.zone, 'SOA')], conditions, changes],
      expected,
    );
    return answer.readUInt8(3) & 0xf;
  }

  private async send(opcode: number, sections: Buffer[][], expected?: number): Promise<Buffer> {
    const header = uint(2, randomInt(0x10000), opcode << 11, ...sections.map(({ length }) => length), 0);
    const { signed, mac } = sign(Buffer.concat([header, ...sections.flat()]), this.key);
    const answer = await exchange(this.settings.server, signed, this.caller.signal);
    const server = `The name server ${this.settings.server}`;
    let signature: ReturnType<typeof verify>;
    try {
      signature = verify(answer, this.key, mac);
    } catch {
      throw new DavitError(`${server} sent something that is not a DNS answer. Check dns.server.`);
    }
    const rcode = answer.readUInt8(3) & 0xf;
    if (signature.error) throw new DavitError(`${server} ${TSIG_FAULTS[signature.error] ?? 'rejects the key.'}`);
    if (rcode === RCODE.serverFailure) throw new Outage(`${server} failed. Its log says why.`);
    if (rcode !== RCODE.ok && rcode !== expected) throw new DavitError(`${server} ${this.explain(rcode)}`);
    if (!signature.authentic) throw new DavitError(`${server} did not sign its answer with the key. Check dns.server.`);
    return answer;
  }

  private explain(rcode: number): string {
    const { zone, key_name } = this.settings;
    if (rcode === RCODE.refused)
      return `refused. Check that it holds the zone ${zone}, and lets the key ${key_name} update it.`;
    if (rcode === RCODE.notAuthoritative || rcode === RCODE.notZone) return `has no zone ${zone}. Check dns.zone.`;
    return `answered with DNS error ${rcode}. Its log says why.`;
  }
}
