import ipaddr from 'ipaddr.js';

/** The first address of an IPv4 range, and the one after its last. A lone address is a range too. */
export function span(range: string): [number, number] {
  const [address, prefix] = ipaddr.IPv4.parseCIDR(range.includes('/') ? range : `${range}/32`);
  const size = 2 ** (32 - prefix);
  const start = Math.floor(Buffer.from(address.toByteArray()).readUInt32BE() / size) * size;
  return [start, start + size];
}

export function toCidr(start: number, prefix: number): string {
  return `${[24, 16, 8, 0].map((shift) => (start >>> shift) & 255).join('.')}/${prefix}`;
}

export function isIpv4Range(text: string): boolean {
  return ipaddr.IPv4.isValidFourPartDecimal(text.split('/')[0] ?? '');
}

export function containsRange(outer: string, inner: string): boolean {
  const [[from, to], [start, end]] = [span(outer), span(inner)];
  return from <= start && end <= to;
}

/** What is left of an IPv4 range without these holes. */
export function subtractRanges(range: string, holes: string[]): string[] {
  if (holes.some((hole) => containsRange(hole, range))) return [];
  if (!holes.some((hole) => containsRange(range, hole))) return [range];
  const [start, end] = span(range);
  const half = (end - start) / 2;
  return [start, start + half].flatMap((from) => subtractRanges(toCidr(from, 32 - Math.log2(half)), holes));
}
