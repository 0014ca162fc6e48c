import type { AppUpdates, ImageUpdate, UpdateList } from '../../../src/updates/model.js';
import { api } from '../api.js';
import { type Child, h } from '../dom.js';
import type { Act, Page, Snapshot } from '../page.js';
import { appLink, card, empty, heading, pill, prose, when } from '../parts.js';

const MODES = { commit: 'davit commits it', pull_request: 'davit opens a pull request' };

function version(text: string): HTMLElement {
  return h('code', text.replace(/@sha256:(\w{12})\w*/, '@$1'));
}

function row({ app, profile }: AppUpdates, label: Child, subject: string, ...details: Child[]): HTMLElement {
  const title = h('strong', appLink({ name: app, profile }), ` on ${profile}`, subject && `: ${subject}`);
  return h('li.finding', label, h('div', title, details));
}

function step({ from, to }: ImageUpdate): HTMLElement {
  return h('p', version(from), ' to ', version(to));
}

function availableRows(app: AppUpdates): HTMLElement[] {
  const link = app.pull_request && h('a', { href: app.pull_request, rel: 'noreferrer' }, 'pull request');
  return app.available.map((update) => {
    const needsPull = update.image === update.next_image && app.mode !== 'commit';
    const how = needsPull ? prose(`\`davit deploy ${app.app} --pull\` takes it`) : app.mode && MODES[app.mode];
    const repo = update.image.replace(/(:[^/]*)?(@.*)?$/, '');
    const about = h('p.muted', `${repo} · `, (!needsPull && link) || how || 'only reported');
    return row(app, h('span.pill.busy', update.level), update.service, step(update), about);
  });
}

function rejectedRows(app: AppUpdates): HTMLElement[] {
  return app.rejected.map((update) =>
    row(app, pill('failed'), update.service, step(update), h('p.muted', when(update.at), ': ', prose(update.cause))),
  );
}

function errorRows(app: AppUpdates): HTMLElement[] {
  return app.errors.map(({ image, error }) =>
    row(app, pill('unknown'), image, h('p.muted', prose(app.unknown?.message ?? error))),
  );
}

function nothingAvailable({ updates, checking }: UpdateList): HTMLElement {
  if (checking) return empty('Checking…', 'The registries are being asked.');
  if (!updates.some(({ checked_at }) => checked_at)) return empty('Not checked yet', 'Check now asks the registries.');
  if (updates.some(({ errors }) => errors.length > 0))
    return empty('None is known', 'Some images could not be checked.');
  return empty('No update', 'No newer image is within what `x-davit.updates` allows.');
}

function sections(list: UpdateList): Child {
  const available = list.updates.flatMap(availableRows);
  const errors = list.updates.flatMap(errorRows);
  const rejected = list.updates.flatMap(rejectedRows);
  return [
    card('Available', null, available.length > 0 ? h('ul.rows', available) : nothingAvailable(list)),
    errors.length > 0 && card('Not checked', null, h('ul.rows', errors)),
    rejected.length > 0 && card('Failed, and not tried again', null, h('ul.rows', rejected)),
  ];
}

export function updatesPage(act: Act): Page {
  let asked = false;

  async function check(): Promise<void> {
    asked = true;
    await api.post('/updates').finally(() => {
      asked = false;
    });
  }

  function view(list: UpdateList): Child {
    const busy = asked || list.checking;
    const [oldest] = list.updates.flatMap(({ checked_at }) => checked_at ?? []).sort();
    const onclick = (): unknown => busy || act(check);
    return [
      heading(
        'Updates',
        ['Newer images for your apps.', oldest && [' Checked ', when(oldest), '.']],
        h('button', { 'aria-disabled': String(busy), onclick }, busy ? 'Checking…' : 'Check now'),
      ),
      sections(list),
    ];
  }

  async function load(): Promise<Snapshot> {
    const list = await api.get('/updates');
    return { view: () => view(list), pauseMs: list.checking ? 500 : undefined };
  }

  return { title: 'Updates', load };
}
