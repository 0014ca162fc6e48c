import type { Availability } from '../../src/http/responses.js';
import { h } from './dom.js';
import { clock, percent, span } from './format.js';

export function windowOf({ from, to }: Availability): string {
  return `last ${span(Date.parse(to) - Date.parse(from))}`;
}

export function strip(availability: Availability): HTMLElement {
  const { from, to, share, strip: bars } = availability;
  const step = (Date.parse(to) - Date.parse(from)) / bars.length;
  const bar = (up: number | null, index: number): HTMLElement => {
    const time = clock(Date.parse(from) + index * step);
    if (up === null) return h('i', { title: `${time}: not watched` });
    return h(`i.${up === 1 ? 'good' : up >= 0.5 ? 'warn' : 'bad'}`, { title: `${time}: up ${percent(up)}` });
  };
  const label = share === null ? 'Not watched yet' : `Up ${percent(share)} of the ${windowOf(availability)}`;
  return h('.strip', { role: 'img', 'aria-label': label }, bars.map(bar));
}
