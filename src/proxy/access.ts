import type { Profile } from '../config/profiles.js';
import { containsRange, isIpv4Range, subtractRanges } from '../names/range.js';
import type { Site } from './site.js';

function covers(outer: string, inner: string): boolean {
  return isIpv4Range(outer) && isIpv4Range(inner) && containsRange(outer, inner);
}

/**
 * Who a site lets in. `inside` has the addresses from which the proxy sees apps and Docker's userland proxy, beyond the
 * profile's subnets. These are private ones and no part of the LAN, so only a range that singles them out lets them in.
 */
export function accessView({ access }: Site, { subnets }: Profile, inside: string[]): object | undefined {
  if (!access || access.includes('public')) return undefined;
  const named = (closed: string): string[] => access.filter((range) => covers(closed, range));
  const closed = [subnets, ...inside].flatMap((range) => {
    if (isIpv4Range(range)) return subtractRanges(range, named(range));
    return access.includes(range) || access.includes(`${range}/128`) ? [] : range;
  });
  return {
    ranges: access.map((range) => (range === 'private' ? 'private_ranges' : range)),
    // Users' copies of the guards template know the list by this name.
    gateways: closed.filter((range, index) => !closed.slice(0, index).some((wider) => covers(wider, range))),
  };
}
