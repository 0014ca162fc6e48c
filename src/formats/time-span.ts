const UNITS: [name: string, ms: number, from: number][] = [
  ['day', 864e5, 2],
  ['hour', 36e5, 1],
  ['minute', 6e4, 1],
];

/** Such as "3 hours", rounded down. */
export function timeSpan(ms: number): string {
  const [name, length] = UNITS.find(([, each, from]) => ms >= each * from) ?? ['second', 1000];
  const amount = Math.max(0, Math.floor(ms / length));
  return `${amount} ${name}${amount === 1 ? '' : 's'}`;
}
