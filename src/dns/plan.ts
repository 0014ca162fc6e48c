import { type DnsRecord, type FoundRecord, sameRecord } from './provider.js';

export type Step = { add: DnsRecord } | { remove: FoundRecord };

export interface NamePlan {
  steps: Step[];
  /** Someone else's records that lead the name elsewhere. With any, there are no steps. */
  clashes: FoundRecord[];
}

const isAlias = ({ type }: DnsRecord): boolean => type === 'CNAME' || type === 'ALIAS';
const isAddress = ({ type }: DnsRecord): boolean => type === 'A' || type === 'AAAA';

/** What takes one name from the records found there to those wanted. Only marked records are ever removed. */
export function planName(wanted: DnsRecord[], found: FoundRecord[]): NamePlan {
  const leading = found.filter((record) => isAlias(record) || isAddress(record));
  const unwanted = leading.filter((record) => !wanted.some((each) => sameRecord(each, record)));
  const missing = wanted.filter((record) => !leading.some((each) => sameRecord(each, record)));
  // Once a name leads here, its owner may add the other address family by hand.
  const leadsHere = missing.length < wanted.length || leading.some(({ owned }) => owned);
  const clashes = unwanted.filter(
    (other) =>
      !other.owned && wanted.some((own) => !leadsHere || own.type === other.type || isAlias(own) || isAlias(other)),
  );
  if (clashes.length > 0) return { steps: [], clashes };
  const stale = unwanted.filter(({ owned }) => owned);
  const [additions, removals] = [missing.map((add) => ({ add })), stale.map((remove) => ({ remove }))];
  // Adding first leaves no moment with no answer for resolvers to cache, but an alias must stand alone.
  const alone = [...missing, ...stale].some(isAlias);
  return { steps: alone ? [...removals, ...additions] : [...additions, ...removals], clashes };
}
