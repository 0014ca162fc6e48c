import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { digest } from '../names/digest.js';

export interface DnsRecord {
  name: string;
  type: string;
  value: string;
}

export interface FoundRecord extends DnsRecord {
  /** It carries this profile's mark. */
  owned: boolean;
  id?: string;
}

/** All that davit needs from a DNS service. One is opened for each piece of work. */
export interface DnsProvider {
  /** The address, alias and text records at these names. */
  find(names: string[]): Promise<FoundRecord[]>;
  /** Names every record that is about to be added or removed, for a provider that can then save work. */
  expect?(changes: DnsRecord[]): void;
  /** Adds a record, marked as this profile's, beside any others of its name. */
  add(record: DnsRecord): Promise<void>;
  remove(record: FoundRecord): Promise<void>;
  close?(): Promise<void>;
}

export interface Caller {
  /** The profile that owns what is added. */
  owner: string;
  signal?: AbortSignal;
}

/** One spelling for each record, so that two can be compared. */
export function toRecord(name: string, type: string, value: string): DnsRecord {
  const bare = (host: string): string => host.toLowerCase().replace(/\.$/, '');
  const spelled = isIP(value) === 6 ? ipaddr.parse(value).toString() : bare(value);
  return { name: bare(name), type, value: type === 'TXT' ? value.replace(/^"(.*)"$/, '$1') : spelled };
}

/** The record that leads a host to an address or to another host. */
export function pointing(host: string, address: string): DnsRecord {
  return toRecord(host, { 4: 'A', 6: 'AAAA' }[isIP(address)] ?? 'CNAME', address);
}

export function sameRecord(a: DnsRecord, b: DnsRecord): boolean {
  return a.name === b.name && a.type === b.type && a.value === b.value;
}

export function describeRecord({ name, type, value }: DnsRecord): string {
  return `${name} ${type} ${value}`;
}

/** The mark covers the value too, so a record that someone has edited is theirs from then on. */
export function markOf(owner: string, { name, type, value }: DnsRecord): string {
  return `davit-${digest([owner, name, type, value])}`;
}
