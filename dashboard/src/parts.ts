// Small pieces of markup that several pages use.

import type { AppSummary } from '../../src/http/responses.js';
import type { Unknown } from '../../src/store/unknown.js';
import { type Child, h } from './dom.js';
import { ago } from './format.js';
import { type State, type Tone, toneOf } from './tones.js';

export function dot(tone: Tone): HTMLElement {
  return h(`span.dot.${tone}`);
}

export function pill(state: State): HTMLElement {
  return h(`span.pill.${toneOf(state)}`, state.replace('_', ' '));
}

/** The agent's messages quote commands in backticks. */
export function prose(text: string): Child[] {
  return text.split(/`([^`\n]+)`/).map((part, index) => (index % 2 ? h('code', part) : part));
}

export function when(time: string): HTMLElement {
  return h('time', { datetime: time, title: new Date(time).toLocaleString() }, ago(time));
}

export function siteLink(url: string): HTMLElement {
  return h('a.site', { href: url, target: '_blank', rel: 'noreferrer' }, new URL(url).hostname);
}

export function appLink({ profile, name }: Pick<AppSummary, 'profile' | 'name'>): HTMLElement {
  return h('a', { href: `#/apps/${profile}/${name}` }, name);
}

export function card(title: Child, aside: Child, ...body: Child[]): HTMLElement {
  return h('section.card', h('header', h('h2', title), aside), body);
}

/** What davit cannot see now, with what it last saw. */
export function unknownCard(unknowns: Unknown[]): Child {
  const row = ({ subject, message }: Unknown): HTMLElement =>
    h('li.finding', pill('unknown'), h('div', h('strong', subject), h('p', prose(message))));
  return unknowns.length > 0 && card('Not known', null, h('ul.rows', unknowns.map(row)));
}

export function empty(title: string, advice: string): HTMLElement {
  return h('.empty', h('strong', title), h('p', prose(advice)));
}

export function heading(title: Child, lead: Child, ...actions: Child[]): HTMLElement {
  return h('.heading', h('div', h('h1', title), h('p.muted', lead)), h('.actions', actions));
}

/** One entry of a `dl`. */
export function fact(label: string, ...value: Child[]): HTMLElement {
  return h('div', h('dt', label), h('dd', value));
}

export function meter(share: number, tone: Tone): HTMLElement {
  return h(`span.meter.${tone}`, h('span', { style: `width: ${Math.round(100 * Math.min(1, Math.max(0, share)))}%` }));
}

export function table(label: string, head: string[], rows: Child[][]): HTMLElement {
  const titles = head.map((title) => h('th', { scope: 'col' }, title));
  const cell = (content: Child): HTMLElement => h('td', content);
  const body = rows.map((row) => h('tr', row.map(cell)));
  return h(
    '.scroll',
    { tabindex: 0, role: 'group', 'aria-label': label },
    h('table', h('thead', h('tr', titles)), h('tbody', body)),
  );
}
