import { h } from './dom.js';
import { ago, clock, percent, span } from './format.js';

const TONES = {
  good: ['healthy', 'succeeded', 'ok', 'running', 'deployed'],
  busy: ['deploying', 'queued', 'working', 'pending'],
  warn: ['outdated', 'drifted', 'interrupted', 'warning', 'retrying'],
  bad: [
    'degraded',
    'unreachable',
    'failed',
    'problem',
    'refused',
    'missing',
    'expiring',
    'expired',
    'wrong_name',
    'untrusted',
  ],
};

export function toneOf(state) {
  return Object.keys(TONES).find((tone) => TONES[tone].includes(state)) ?? 'idle';
}

export function dot(tone) {
  return h(`span.dot.${tone}`);
}

export function pill(state) {
  return h(`span.pill.${toneOf(state)}`, state.replace('_', ' '));
}

/** The agent's messages quote commands in backticks. */
export function prose(text) {
  return text.split(/`([^`\n]+)`/).map((part, index) => (index % 2 ? h('code', part) : part));
}

export function when(time) {
  return h('time', { datetime: time, title: new Date(time).toLocaleString() }, ago(time));
}

export function siteLink(url) {
  return h('a.site', { href: url, target: '_blank', rel: 'noreferrer' }, new URL(url).hostname);
}

export function appHref({ profile, name }) {
  return `#/apps/${profile}/${name}`;
}

export function card(title, aside, ...body) {
  return h('section.card', h('header', h('h2', title), aside), body);
}

export function empty(title, advice) {
  return h('.empty', h('strong', title), h('p', prose(advice)));
}

export function heading(title, lead, ...actions) {
  return h('.heading', h('div', h('h1', title), h('p.muted', lead)), h('.actions', actions));
}

export function meter(share, tone) {
  return h(`span.meter.${tone}`, h('span', { style: `width: ${Math.round(100 * Math.min(1, Math.max(0, share)))}%` }));
}

export function windowOf({ from, to }) {
  return `last ${span(Date.parse(to) - Date.parse(from))}`;
}

export function strip(availability) {
  const { from, to, share, strip: bars } = availability;
  const step = (Date.parse(to) - Date.parse(from)) / bars.length;
  const bar = (up, index) => {
    const time = clock(Date.parse(from) + index * step);
    if (up === null) return h('i', { title: `${time}: not watched` });
    return h(`i.${up === 1 ? 'good' : up >= 0.5 ? 'warn' : 'bad'}`, { title: `${time}: up ${percent(up)}` });
  };
  const label = share === null ? 'Not watched yet' : `Up ${percent(share)} of the ${windowOf(availability)}`;
  return h('.strip', { role: 'img', 'aria-label': label }, bars.map(bar));
}

export function table(label, head, rows) {
  return h(
    '.scroll',
    { tabindex: 0, role: 'group', 'aria-label': label },
    h(
      'table',
      h(
        'thead',
        h(
          'tr',
          head.map((title) => h('th', { scope: 'col' }, title)),
        ),
      ),
      h(
        'tbody',
        rows.map((row) =>
          h(
            'tr',
            row.map((cell) => h('td', cell)),
          ),
        ),
      ),
    ),
  );
}

/** Asks before something that visitors would notice. */
export function confirmed(question, consequence, verb) {
  const dialog = document.querySelector('dialog');
  const part = (id) => document.getElementById(id);
  part('question').textContent = question;
  part('consequence').textContent = consequence;
  part('proceed').textContent = verb;
  part('proceed').onclick = () => dialog.close('yes');
  part('cancel').onclick = () => dialog.close();
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === 'yes');
  });
}
